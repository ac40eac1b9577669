"""Each link's paths as continuous directions, ranges and complex gains, fitted to the powers that were reported."""
