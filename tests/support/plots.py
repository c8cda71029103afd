"""Figures as a reader meets them."""

import base64
import re

from pypdf import PdfReader

from dxl_testbed.dashboard.state import Snapshots
from dxl_testbed.runs.lag import Lag
from dxl_testbed.runs.stored import Follower
from dxl_testbed.scenario.labels import describe_keys
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots.bands import Seeds, Titles, bands_figure


def bands(keys, samples, most=100, spoiled=None, labels=(), faults=()):
    points = {at: Seeds(values, (spoiled or {}).get(at, ())) for at, values in samples.items()}
    return bands_figure(describe_keys(keys, faults), points, Titles("Share"), most, Names(labels))


def pictures_in(page):
    return [base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page)]


def read_pdf(path):
    """Its text, and its width in inches."""
    (page,) = PdfReader(path).pages
    return page.extract_text(), page.mediabox.width / 72


def dashboard_of(folder, page=0):
    """What the page is sent of a stored run."""
    follower, snapshots = Follower(folder), Snapshots(Lag(folder, 10**7))
    follower.catch_up()
    snapshots.refresh(follower.analysis)
    return snapshots.snapshot.view(60, page, troubled_only=False, spare=False)
