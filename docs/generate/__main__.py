from docs.generate import FOLDER, PAGES, renewed
from spikebeat.files import write_text

for page in PAGES:
    write_text(FOLDER / page, renewed(page))
