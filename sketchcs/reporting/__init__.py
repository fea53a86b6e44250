"""An overview of some inputs from one reading of them, as data and as a web page."""
