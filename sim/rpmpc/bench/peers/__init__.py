"""DAQP and OSQP as contenders. Their own code is fetched at run time; only adapters are here."""
