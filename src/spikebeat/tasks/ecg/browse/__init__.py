"""Browse a recording on its page: what there is to step to, the strips around it, and the viewer."""
