"""mzML and imzML, streamed on lxml."""
