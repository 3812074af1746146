"""The most that is taken in. Each limit is far above real use; docs/troubleshooting.md lists them."""

MAX_AGENTS = 1000
"""In one frame of tracks. Of more, a stage keeps the nearest and warns."""

MAX_HISTORIES = 5000
"""Of the tracks in view and those that were lost a moment ago. The longest lost go first."""

MAX_PICTURE_SIDE = 65_535
MAX_PIXELS = 100_000_000
"""In one picture, which is checked before it is decoded."""

MAX_MAP_BYTES = 512 * 2**20
MAX_LANES = 200_000

MAX_FRAMES = 10_000_000
"""In one labelled video."""

MAX_TEXT_BYTES = 2**30
"""Of a table, a JSON file or an XML file of labels."""

MAX_YAML_BYTES = 8 * 2**20
MAX_YAML_VALUES = 200_000
"""With every alias written out."""

MAX_NESTING = 32
"""Levels in YAML, JSON and XML, and of message types within each other."""

MAX_MESSAGE_BYTES = 512 * 2**20
"""Of one compressed message of a bag, once it is unpacked."""

MAX_DEFINITION_BYTES = 2**18
"""Of the text with which a bag defines one message type and all that it contains."""
