"""The colours of lines, for matplotlib and for the review page, which does without it."""

# Okabe and Ito's colours, which stay apart for colour-blind readers, and some more.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#333333",
    "#882255",
    "#999933",
    "#888888",
)
DASHES = ("-", "--", ":", "-.")  # In matplotlib's spelling.
