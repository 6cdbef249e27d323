"""Search the values that Amirshahi 2019 leaves open, on the tuning records of MIT-BIH."""
