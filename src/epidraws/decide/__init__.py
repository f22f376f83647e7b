"""Decision analysis: ICERs, acceptability and the value of information, from joint draws."""
