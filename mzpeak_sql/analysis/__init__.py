"""Questions asked of the runs: traces, target lists, and faster plans for conditions on m/z."""
