"""What `mcsim fit --format json` prints."""

import json

from helpers import cli


def fit_json(*args, status=0):
    return json.loads(cli("fit", *args, "--format", "json", status=status).stdout)["fits"]


def column(rows, key="estimate"):
    return [row[key] for row in rows]
