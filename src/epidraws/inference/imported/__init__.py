"""Draws from elsewhere: the files of Stan, JAGS and BUGS, tables of draws, and our own exports."""
