"""Channel files: from whatever a researcher saved to one rx × tx matrix a user and instant.

`formats` shows a file as a tree of arrays that are not read yet (`contents`), `variables` finds
the channel in it, `axes` parses the options, `pieces` finds the arrays that they pick, and
`selection` reads those, with `entries` to make amplitudes of powers and decibels.
"""

from dxl_testbed.channelfiles.channelset import ChannelSet
from dxl_testbed.channelfiles.files import marks, read_channels, write_channels

__all__ = ["ChannelSet", "marks", "read_channels", "write_channels"]
