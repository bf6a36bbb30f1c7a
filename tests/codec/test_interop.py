"""Other libraries' detections and images."""

import struct
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import supervision
from rosbags.typesys import Stores, get_typestore

from sparsecast import Encoder, Frame
from sparsecast.metrics import psnr
from tests.support import clip, depth_map, instance_masks, picture

FRAME = clip(1, 640, 480)[0]
RGB = picture(62, 40, colour=True)
DEPTH = depth_map()[:40, :62].copy()
ROS = get_typestore(Stores.ROS2_HUMBLE)


def message(kind, **fields):
    """Goes through ROS's own serialisation."""
    stamp = ROS.types["builtin_interfaces/msg/Time"](1_700_000_000, 250_000_000)
    header = ROS.types["std_msgs/msg/Header"](stamp, "camera")
    fields["data"] = np.frombuffer(fields["data"], np.uint8)
    name = f"sensor_msgs/msg/{kind}"
    return ROS.deserialize_cdr(ROS.serialize_cdr(ROS.types[name](header, **fields), name), name)


def image(pixels, encoding, padding=6):
    rows = np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=255)
    size = {"height": len(pixels), "width": pixels.shape[1], "step": rows.shape[1]}
    is_big = int(pixels.dtype.byteorder == ">")
    return message("Image", **size, encoding=encoding, is_bigendian=is_big, data=rows.tobytes())


def file_of(pixels, suffix=".png"):
    return cv2.imencode(suffix, pixels)[1].tobytes()


@pytest.mark.parametrize(
    "sent",
    [
        image(RGB, "rgb8"),
        image(RGB[..., ::-1], "bgr8", 0),
        image(cv2.cvtColor(RGB, cv2.COLOR_RGB2BGRA), "bgra8"),
        image(cv2.cvtColor(RGB, cv2.COLOR_RGB2YUV_UYVY), "yuv422"),
        message(
            "CompressedImage",
            format="bgr8; jpeg compressed bgr8",
            data=file_of(RGB[..., ::-1], ".jpg"),
        ),
        message("CompressedImage", format="png", data=file_of(RGB[..., ::-1])),
    ],
)
def test_a_ros_image_is_a_frame_with_its_stamp(sent):
    for frame in Frame.of(sent), Frame.from_bgr(sent):
        assert psnr(frame.to_rgb(), RGB) > 32 and frame.timestamp == 1_700_000_000.25
    assert Encoder().encode(sent).header.elapsed == 1_700_000_000_250_000


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        (image(DEPTH, "16UC1"), DEPTH),
        (image(DEPTH.astype(">u2"), "16UC1"), DEPTH),
        (image(DEPTH / np.float32(1000), "32FC1", 8), DEPTH / np.float32(1000)),
        (
            message(
                "CompressedImage",
                format="16UC1; compressedDepth png",
                data=bytes(12) + file_of(DEPTH),
            ),
            DEPTH,
        ),
        (
            message(
                "CompressedImage",
                format="32FC1; compressedDepth",
                data=struct.pack("<iff", 0, 1000, -100) + file_of(np.uint16([[0, 400]])),
            ),
            np.float32([[np.nan, 2]]),
        ),
    ],
)
def test_ros_depth_is_exact(sent, expected):
    for frame in Frame.of(sent), FRAME.with_arrays({"depth": sent}):
        np.testing.assert_array_equal(frame.arrays["depth"], expected, strict=True)


def test_a_wrong_ros_image_says_why():
    short = image(RGB, "rgb8")
    short.height += 1
    for sent, words in (short, "cannot have a step"), (image(RGB, "64FC9"), "must be one of"):
        with pytest.raises(ValueError, match=words):
            Frame.of(sent)


def test_supervisions_detections_give_boxes_and_masks():
    masks = instance_masks(2)
    detections = supervision.Detections(
        np.float64([[1, 2, 30, 40], [5, 6, 70, 80]]),
        masks,
        np.float32([0.5, 0.25]),
        np.array([3, 4]),
        np.array([7, 8]),
        {"class_name": np.array(["cat", "dog"])},
    )
    frame = Frame.of(FRAME, {"boxes": detections, "plots": {"count": 2}}, arrays={"depth": DEPTH})
    assert frame.data["boxes"][1] == {
        "xyxy": [5, 6, 70, 80],
        "label": "dog",
        "score": 0.25,
        "id": 8,
    }
    assert frame.data["plots"] == {"count": 2} and sorted(frame.arrays) == ["depth", "masks"]
    assert np.array_equal(frame.arrays["masks"], masks)
    assert FRAME.with_data(supervision.Detections.empty()).data == {"boxes": []}


def test_an_ultralytics_result_gives_its_shapes_and_its_masks_without_their_bars():
    """The attributes are those of ultralytics/engine/results.py in 8.4."""
    boxes = SimpleNamespace(
        xyxy=np.float32([[1, 2, 30, 40]]), conf=np.float32([0.5]), cls=np.float32([1]), id=None
    )
    joints = SimpleNamespace(xy=np.float32([[[5, 6], [0, 0]]]), conf=np.float32([[0.9, 0.1]]))
    masks = np.pad(np.ones((1, 360, 640), np.uint8), ((0, 0), (12, 12), (0, 0)))
    result = SimpleNamespace(
        orig_shape=(720, 1280), names={0: "cat", 1: "dog"}, obb=None, probs=None
    )
    vars(result).update(boxes=boxes, keypoints=joints, masks=SimpleNamespace(data=masks))
    frame = FRAME.with_data([result])
    assert frame.data == {
        "boxes": [{"xyxy": [1, 2, 30, 40], "label": "dog", "score": 0.5}],
        "points": [[5, 6]],
    }
    assert frame.arrays["masks"].shape == (1, 360, 640) and frame.arrays["masks"].all()
