"""mzXML, read by putting what it says into the terms of mzML, whose reader does the rest."""
