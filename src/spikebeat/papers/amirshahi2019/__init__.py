"""Beat classes by STDP and R-STDP, as in Amirshahi 2019."""
