"""Validates a document without the network: check_schema.py SCHEMA DOCUMENT"""

import json
import sys
from pathlib import Path

from jsonschema.validators import validator_for
from referencing import Registry

if __name__ == "__main__":
    schema, document = (json.loads(Path(name).read_text()) for name in sys.argv[1:])
    # With a registry of its own, the validator fails on a remote reference and does not fetch it.
    validator_for(schema)(schema, registry=Registry()).validate(document)
