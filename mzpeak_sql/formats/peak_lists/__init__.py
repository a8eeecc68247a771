"""MGF and MSP: text files of header lines and peak lines."""
