"""From targets to integrated peaks: traces, peak finding, and the rows of quantify()."""
