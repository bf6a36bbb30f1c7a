"""Reads other libraries' objects by their attributes, so that none of them is a dependency."""

from collections.abc import Mapping
from typing import Any


def is_ros_image(value: Any) -> bool:
    """Returns whether it is a sensor_msgs Image or CompressedImage, of ROS 1, ROS 2 or rosbags."""
    has_coding = hasattr(value, "encoding") or hasattr(value, "format")
    return has_coding and hasattr(value, "header") and hasattr(value, "data")


def is_detections(value: Any) -> bool:
    """Returns whether it is supervision's Detections, or an Ultralytics result or a list of one."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    is_result = hasattr(value, "orig_shape") and hasattr(value, "names")
    return is_result or (hasattr(value, "xyxy") and hasattr(value, "tracker_id"))


def split_detections(data: Any) -> tuple[Any, dict[str, Any]]:
    """Returns the data with any detector's result as plain values, and that result's arrays."""
    is_mapping = isinstance(data, Mapping)
    result = data.get("boxes") if is_mapping else data
    if not is_detections(result):
        return data, {}
    from .detections import read_detections

    found = read_detections(result)
    rest = {key: value for key, value in data.items() if key != "boxes"} if is_mapping else {}
    return found.data | rest, found.arrays


def plain_array(values: Any) -> Any:
    """Returns a ROS image's pixels, and anything else as it is."""
    if not is_ros_image(values):
        return values
    from .ros import pixels_of

    return pixels_of(values)
