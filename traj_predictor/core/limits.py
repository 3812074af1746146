"""Limits on input. Each limit is far above real use; docs/troubleshooting.md lists them."""

MAX_AGENTS = 1000
"""Objects in one frame. Above this, a stage keeps the nearest and warns."""

MAX_HISTORIES = 5000
"""Histories of visible and recently lost tracks. Those that were lost first are dropped first."""

MAX_PICTURE_SIDE = 65_535
MAX_PIXELS = 100_000_000
"""Pixels in one image, which is checked before it is decoded."""

MAX_MAP_BYTES = 512 * 2**20
MAX_LANES = 200_000

MAX_FRAMES = 10_000_000
"""Frames in one labelled video."""

MAX_TEXT_BYTES = 2**30
"""Size of a table, a JSON file or an XML file of labels."""

MAX_YAML_BYTES = 8 * 2**20
MAX_YAML_VALUES = 200_000
"""Values in a YAML file, with every alias expanded."""

MAX_NESTING = 32
"""Levels in YAML, JSON and XML, and of message types within each other."""

MAX_MESSAGE_BYTES = 512 * 2**20
"""Size of one compressed message of a bag, once it is unpacked."""

MAX_DEFINITION_BYTES = 2**18
"""Size of the text with which a bag defines one message type and all that it contains."""
