"""The colours of clusters, in the plots and in the report."""

# Okabe and Ito's colours, which stay distinct under the common colour-vision deficiencies, and
# four darker ones.
COLORS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999", "#BBAA22"),
    *("#332288", "#882255", "#225522", "#663300"),
)


def color_of(number: int) -> str:
    return COLORS[number % len(COLORS)]
