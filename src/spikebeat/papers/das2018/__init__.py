"""Heart rate from a liquid state machine, as in Das 2018."""
