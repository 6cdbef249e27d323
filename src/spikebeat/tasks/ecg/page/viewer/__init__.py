"""The part of a subject's page that steps through the recording."""
