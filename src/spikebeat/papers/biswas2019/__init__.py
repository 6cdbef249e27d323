"""Heart rate and identity from wrist PPG: CorNET, as in Biswas 2019."""
