"""The most that is taken in. Each limit is far above real use; docs/troubleshooting.md lists them."""

MAX_AGENTS = 1000
"""In one frame of tracks. Of more, a stage keeps the nearest and warns."""

MAX_PIXELS = 100_000_000
"""In one picture, which is checked before it is decoded."""

MAX_MAP_BYTES = 512 * 2**20
MAX_LANES = 200_000

MAX_YAML_BYTES = 2**20
MAX_YAML_VALUES = 100_000
"""With every alias written out."""

MAX_NESTING = 32
"""Levels in YAML, JSON and XML, and of message types within each other."""

MAX_DEFINITION_BYTES = 2**18
"""Of the text with which a bag defines one message type and all that it contains."""
