"""Heart rate from wrist PPG: the task of CorNET (Biswas 2019), on LIF neurons."""
