"""A hypothesis strategy for a file with a few of its words or signs replaced."""

import re

from hypothesis import strategies as st

_NUMBERS = b"0 -1 1 2.5 1e999 1e-320 1e11 nan inf 99999999999999999999999 1,5"
_OTHERS = b'true null [] {} [[]] "" "x" " , ; < > = [ ] { } \xff \x00 &a; G'
_WORDS = [*_NUMBERS.split(), *_OTHERS.split(), b"", b"\n"]


@st.composite
def damaged(draw, content):
    tokens = re.findall(rb"[\w.]+|\s+|.", content, re.DOTALL)
    words = [k for k, token in enumerate(tokens) if token[:1].isalnum()]
    numbers = [k for k in words if tokens[k][:1].isdigit()]
    places = st.sampled_from(numbers) | st.sampled_from(words) | st.integers(0, len(tokens) - 1)
    for place in draw(st.lists(places, min_size=1, max_size=2)):
        tokens[place] = draw(st.sampled_from(_WORDS) | st.sampled_from(tokens))
    return b"".join(tokens)
