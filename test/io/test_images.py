"""Every encoding of sensor_msgs and every format of image_transport: the right colours, or a named fault."""

import gzip
import struct
import sys
import tracemalloc
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from support.bags import SCENE, edit_database, records, write_bag
from traj_predictor.core.errors import MessageError
from traj_predictor.io import _raw_pixels
from traj_predictor.io._zstd import zstd
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.images import COMPRESSED_IMAGE, IMAGE, image_message, read_image

HEIGHT, WIDTH = 24, 32
RGB = cv2.resize(
    np.array([[(200, 40, 60), (190, 90, 30)], [(150, 60, 90), (220, 70, 50)]], np.uint8), (WIDTH, HEIGHT)
)
GREY = RGB[..., [1, 1, 1]]
HEADER = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id="camera")
BAYER = [f"bayer_{pattern}" for pattern in ("rggb", "bggr", "gbrg", "grbg")]
NAMED = [f"{name}{bits}" for name in ("mono", "rgb", "bgr", "rgba", "bgra", *BAYER) for bits in (8, 16)]
YUV = {"yuv422": "uyvy", "uyvy": "uyvy", "yuv422_yuy2": "yuyv", "yuyv": "yuyv"}
GENERIC = {"8UC1": "mono8", "8UC3": "bgr8", "8UC4": "bgra8", "RGB8": "rgb8"}


class StrictBridge:
    """Knows only the 8-bit names of cv_bridge 3, and fails where that does, or does beside NumPy 2."""

    CONVERSIONS = (
        ("mono8", 1, cv2.COLOR_GRAY2RGB),
        ("rgb8", 3, None),
        ("bgr8", 3, cv2.COLOR_BGR2RGB),
        ("rgba8", 4, cv2.COLOR_RGBA2RGB),
        ("bgra8", 4, cv2.COLOR_BGRA2RGB),
        ("yuv422", 2, cv2.COLOR_YUV2RGB_UYVY),
        ("yuv422_yuy2", 2, cv2.COLOR_YUV2RGB_YUY2),
        ("bayer_rggb8", 1, cv2.COLOR_BayerBG2RGB),
        ("bayer_bggr8", 1, cv2.COLOR_BayerRG2RGB),
        ("bayer_gbrg8", 1, cv2.COLOR_BayerGR2RGB),
        ("bayer_grbg8", 1, cv2.COLOR_BayerGB2RGB),
    )

    def imgmsg_to_cv2(self, image, wanted):
        ((channels, conversion),) = [rest for name, *rest in self.CONVERSIONS if name == image.encoding]
        assert (wanted, image.is_bigendian, image.step) == ("rgb8", False, image.width * channels)
        pixels = np.ndarray((image.height, image.width, channels), np.uint8, image.data)
        return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


@pytest.fixture(params=["rosbags-image", "stand-in", "cv_bridge"])
def decoder(request, monkeypatch):
    if request.param == "cv_bridge":
        pytest.importorskip("cv_bridge.boost.cv_bridge_boost", exc_type=ImportError)
    elif request.param == "stand-in":
        monkeypatch.setitem(sys.modules, "cv_bridge", SimpleNamespace(CvBridge=StrictBridge))
        monkeypatch.setitem(sys.modules, "cv_bridge.boost.cv_bridge_boost", SimpleNamespace(cvtColor2=None))
    else:
        monkeypatch.setitem(sys.modules, "cv_bridge", None)
    _raw_pixels._cv_bridge.cache_clear()
    assert (_raw_pixels._cv_bridge() is None) == (request.param == "rosbags-image")
    yield
    _raw_pixels._cv_bridge.cache_clear()


def yuv_planes():
    """By BT.601, with limited range."""
    weights = np.array([[65.48, 128.55, 24.97], [-37.8, -74.2, 112.0], [112.0, -93.79, -18.21]]) / 255
    return np.round(RGB @ weights.T + (16, 128, 128)).astype(np.uint8).transpose(2, 0, 1)


def matrix(encoding):
    """The test image as OpenCV would hold it in this encoding."""
    encoding = GENERIC.get(encoding, encoding)
    name = encoding.rstrip("816")
    if name == "mono":
        values = GREY[..., 0]
    elif name in BAYER:
        colours = np.tile(np.reshape(["rgb".index(each) for each in name[-4:]], (2, 2)), (12, 16))
        values = np.take_along_axis(RGB, colours[..., None], 2)[..., 0]
    else:
        opaque = np.dstack([RGB, np.full((HEIGHT, WIDTH), 255, np.uint8)])
        values = opaque[..., ["rgba".index(each) for each in name]]
    return values.astype(np.uint16) * 256 | 0x7F if encoding.endswith("16") else values


def raw(encoding, padding=0, big=False, **changes):
    y, u, v = yuv_planes()
    if encoding in YUV:
        parts = [y[:, ::2], u[:, ::2], y[:, 1::2], v[:, ::2]]
        planes = [np.dstack(parts if YUV[encoding] == "yuyv" else [parts[i] for i in (1, 0, 3, 2)])]
    elif encoding.startswith("nv"):
        chroma = np.dstack([v, u] if encoding == "nv21" else [u, v])
        planes = [y, chroma if encoding == "nv24" else chroma[::2, ::2]]
    else:
        values = matrix(encoding)
        planes = [np.ascontiguousarray(values.byteswap() if big else values).view(np.uint8)]
    rows = [plane.reshape(len(plane), -1) for plane in planes]
    rows = [np.pad(each, ((0, 0), (0, padding * each.shape[1] // rows[0].shape[1]))) for each in rows]
    fields = {"height": HEIGHT, "width": WIDTH, "encoding": encoding, "is_bigendian": int(big)}
    fields |= {"step": rows[0].shape[1], "data": b"".join(each.tobytes() for each in rows)}
    return SimpleNamespace(header=HEADER, **fields | changes)


def compressed(text, data):
    return SimpleNamespace(header=HEADER, format=text, data=bytes(data))


def assert_shows(message, expected, tolerance):
    image = read_image(message)
    pixels = image.decode()
    assert (image.size, pixels.shape, pixels.dtype) == ((WIDTH, HEIGHT), RGB.shape, np.uint8)
    assert np.abs(pixels.astype(int) - expected).max() <= tolerance, {**vars(message), "data": ...}


@pytest.mark.usefixtures("decoder")
def test_every_encoding_gives_its_colours_with_any_padding_and_byte_order():
    for encoding in (*NAMED, *YUV, *GENERIC, "nv12", "nv21", "nv24"):
        expected = GREY if GENERIC.get(encoding, encoding).startswith("mono") else RGB
        tolerance = 2 if encoding == "nv24" else 7 if encoding[:2] in ("ba", "yu", "uy", "nv") else 0
        for padding, big in ((0, False), (5, False), (0, True), (64, True)):
            assert_shows(raw(encoding, padding, big), expected, tolerance)


@pytest.mark.parametrize(
    ("encoding", "step"), [("rgb8", 0), ("rgb8", WIDTH), ("nv12", WIDTH * 3 // 2), ("nv24", WIDTH * 3)]
)
def test_a_wrong_step_does_not_matter_where_the_size_of_the_data_leaves_no_doubt(encoding, step):
    assert_shows(raw(encoding, step=step), RGB, 7)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        *(
            (raw("rgb8", **{"width": 4}), f"'{name}' holds depth or other numbers")
            for name in ("16UC1", "32FC1", "8UC2", "8SC3", "16SC1", "32SC4", "64FC1", "32F")
        ),
        *((raw("rgb8"), f"'{name}' is unknown") for name in ("", "h264", "mjpeg", "i420", "mono12")),
        (raw("yuyv", width=31), "'yuyv' needs an even width"),
        (raw("nv21", height=23), "'nv21' needs even sides"),
        (raw("nv12", height=36), "too few for 32 x 36 in nv12"),
        (raw("nv12", data=bytes(9000)), "start of its colour plane is unknown"),
        (raw("rgb8", 8, step=WIDTH), "step of 32 bytes is too short"),
        (raw("mono16", data=bytes(HEIGHT * WIDTH)), "too few"),
    ],
)
def test_a_raw_image_without_colours_is_refused_by_name(message, words):
    message.encoding = words.split("'")[1] if "'" in words else message.encoding
    with pytest.raises(MessageError, match=words):
        read_image(message).decode()


@pytest.mark.parametrize(
    ("text", "suffix", "held"),
    [
        *((text, ".jpg", "bgr8") for text in ("", "jpeg", "jpg", "JPEG", "mjpeg", "rgb8; jpeg")),
        ("jpeg", ".png", "bgra8"),
        ("rgb8; jpeg compressed bgr8", ".jpg", "bgr8"),
        ("yuv422; jpeg compressed bgr8", ".jpg", "bgr8"),
        ("bgr8; jpeg compressed rgb8", ".jpg", "rgb8"),
        ("rgb16; png compressed bgr16", ".png", "bgr16"),
        ("rgb16; png compressed rgb16", ".png", "rgb16"),
        ("mono8; jpeg compressed ", ".jpg", "mono8"),
        ("mono16; png compressed ", ".png", "mono16"),
        ("bayer_rggb8; jpeg compressed mono8", ".jpg", "mono8"),
        *((f"{name}8; png compressed ", ".png", f"{name}8") for name in BAYER),
        ("bayer_grbg16; png compressed ", ".png", "bayer_grbg16"),
        *(
            (f"{name}; tiff compressed ", ".tiff", name)
            for name in ("rgb8", "bgr8", "rgba8", "rgb16", "mono16", "bayer_bggr8", "8UC3")
        ),
    ],
)
def test_the_format_tells_what_a_compressed_image_holds(text, suffix, held):
    message = compressed(text, cv2.imencode(suffix, matrix(held))[1])
    assert_shows(message, GREY if held.startswith("mono") else RGB, 10)


def zstd_transport(image, pack=gzip.compress):
    head = struct.pack(
        "<IIBII", image.height, image.width, image.is_bigendian, image.step, len(image.encoding)
    )
    return head + image.encoding.encode() + pack(image.data)


@pytest.mark.parametrize("pack", [gzip.compress, zstd.compress])
@pytest.mark.parametrize("image", [raw("bgr8"), raw("rgb16", 6, True), raw("nv21")])
def test_the_zstd_transport_holds_any_raw_image(image, pack):
    assert_shows(compressed("zstd", zstd_transport(image, pack)), RGB, 7)


DEPTH_PNG = cv2.imencode(".png", matrix("mono16"))[1].tobytes()
NAL_UNIT = b"\0\0\0\1\x67" + bytes(40)


@pytest.mark.parametrize(
    ("text", "data", "words"),
    [
        ("16UC1; compressedDepth", bytes(12) + DEPTH_PNG, "compressedDepth' holds depth"),
        ("32FC1; compressedDepth png", bytes(12) + DEPTH_PNG, "compressedDepth png' holds depth"),
        ("16UC1; compressedDepth rvl", bytes(40), "rvl' holds depth"),
        ("16UC1; png compressed ", DEPTH_PNG, "'16UC1' holds depth"),
        *((name, NAL_UNIT, f"'{name}' is a video stream") for name in ("h264", "H.265", "hevc", "theora")),
        ("nv12", raw("nv12").data, "not a JPEG.*'nv12'"),
        ("zstd", bytes(9), "does not begin as that of zstd_image_transport"),
        ("zstd", zstd_transport(raw("rgb8"), bytes), "damaged"),
        ("zstd", zstd_transport(raw("rgb8"))[:-200], "too few"),
        ("zstd", zstd_transport(raw("rgb8", width=70_000)), "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_compressed_image_without_colours_is_refused_by_name(text, data, words):
    with pytest.raises(MessageError, match=words):
        read_image(compressed(text, data)).decode()


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tiff", ".bmp"])
def test_reading_the_size_does_not_copy_the_data(suffix):
    noise = np.random.default_rng(0).integers(0, 256, (600, 800, 3), np.uint8)
    message = compressed("", cv2.imencode(suffix, noise)[1])
    read_image(message)
    tracemalloc.start()
    size, peak = read_image(message).size, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == (800, 600)
    assert peak < len(message.data) / 5


UNUSABLE = {
    "/depth": (IMAGE, {"width": 2, "height": 2, "step": 4, "encoding": "16UC1", "data": np.zeros(8)}),
    "/depth/compressedDepth": (COMPRESSED_IMAGE, {"format": "16UC1; compressedDepth", "data": np.zeros(20)}),
    "/video": (COMPRESSED_IMAGE, {"format": "h264", "data": np.frombuffer(NAL_UNIT, np.uint8)}),
}


def bag_with(folder, images):
    found = []
    for topic, time, message in records(map(SCENE.frame, range(3))):
        if topic == "/boxes":
            stamped = {"header": message.fields["header"]}
            found += [
                (name, time, Outgoing(kind, fields | stamped)) for name, (kind, fields) in images.items()
            ]
        found.append((topic, time, message))
    return write_bag(folder / "bag.db3", found)


def replay(cli, bag, *options):
    result = cli("replay", bag, "--stages", "box", "--set", "box.model=kalman", *options)
    assert "box: 12 predictions" in result.output
    return result.err


@pytest.mark.parametrize("topic", UNUSABLE)
def test_an_unusable_image_topic_is_named_and_does_not_stop_a_replay(cli, tmp_path, topic):
    options = "--video", tmp_path / "out.avi", "--topic", f"image={topic}"
    said = replay(cli, bag_with(tmp_path, {topic: UNUSABLE[topic]}), *options)
    assert "bad_image" in said
    assert ("h264" if topic == "/video" else "16UC1") in said


@pytest.mark.parametrize("with_colour", [True, False])
def test_unusable_image_topics_are_no_candidates(cli, tmp_path, with_colour):
    colour = {"/colour": (IMAGE, image_message(RGB, 0, "camera").fields)} if with_colour else {}
    said = replay(cli, bag_with(tmp_path, UNUSABLE | colour))
    assert ("image from /colour" in said) == with_colour
    assert "depth from /depth," in said and "not using /depth/compressedDepth: " in said
    assert ("not using /video: " if with_colour else "bad_image") in said


@pytest.mark.parametrize(
    ("topics", "lossy", "chosen"),
    [
        (["/image/compressed", "/image"], "", "/image"),
        (["/image", "/image/compressed"], "/image", "/image/compressed"),
        (["/image/zstd", "/image/compressed"], "", "/image/compressed"),
        (["/left/compressed", "/right/compressed"], "", None),
        (["/image", "/image/rect"], "", None),
    ],
)
def test_of_one_cameras_transports_the_fullest_is_used(cli, tmp_path, topics, lossy, chosen):
    raw = image_message(RGB, 0, "camera").fields
    packed = {"format": "png", "data": cv2.imencode(".png", RGB)[1].ravel()}
    below = ("compressed", "zstd")
    images = {name: (COMPRESSED_IMAGE, packed) if name.endswith(below) else (IMAGE, raw) for name in topics}
    bag = bag_with(tmp_path, images)
    first = "SELECT min(messages.id) FROM messages JOIN topics ON topics.id = topic_id WHERE name = ?"
    edit_database(bag, f"DELETE FROM messages WHERE id = ({first})", lossy)
    if chosen:
        assert f"image from {chosen}," in replay(cli, bag)
    else:
        assert "several topics fit image" in cli("replay", bag).refusal


@pytest.mark.parametrize(
    "kind", ["theora_image_transport/msg/Packet", "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"]
)
def test_a_video_transport_is_passed_over_or_refused_by_its_type(cli, tmp_path, kind):
    bag = bag_with(tmp_path, {"/video": UNUSABLE["/video"]})
    edit_database(bag, "UPDATE topics SET type = ? WHERE name = '/video'", kind)
    replay(cli, bag)
    assert f"/video is a {kind}, and image takes" in cli("replay", bag, "--topic", "image=/video").refusal


def test_an_image_needs_no_usable_definition(cli, tmp_path):
    bag = bag_with(tmp_path, {"/colour": (IMAGE, image_message(RGB, 0, "camera").fields)})
    edit_database(
        bag, "UPDATE message_definitions SET encoded_message_definition = '?' WHERE topic_type = ?", IMAGE
    )
    assert "bad_image" not in replay(cli, bag, "--video", tmp_path / "out.avi")
