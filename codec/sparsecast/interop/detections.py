"""Turns an Ultralytics result or supervision's Detections into a frame's data and arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sparsecast_kernels.arrays import host_array
from sparsecast_kernels.layout import Array

_MIN_KEYPOINT_SCORE = 0.5  # a hidden joint has a lower one, and a made-up place


class Found(NamedTuple):
    data: dict[str, Any]
    arrays: dict[str, Array]


def _numbers(values: Any, dtype: Any = np.float32) -> Any:
    return None if values is None else host_array(values).astype(dtype)


def _shapes(key: str, places: Any, labels: Any, scores: Any, ids: Any) -> list[dict[str, Any]]:
    columns = {key: _numbers(places), "label": labels, "score": _numbers(scores)}
    columns["id"] = _numbers(ids, int)
    given = {name: np.asarray(each).tolist() for name, each in columns.items() if each is not None}
    return [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]


def _of_supervision(detections: Any) -> Found:
    labels = detections.data.get("class_name", detections.class_id)
    columns = detections.xyxy, labels, detections.confidence, detections.tracker_id
    masks = detections.mask
    arrays = {} if masks is None else {"masks": np.asarray(masks, bool)}
    return Found({"boxes": _shapes("xyxy", *columns)}, arrays)


def _without_letterbox(masks: Array, height: int, width: int) -> Array:
    """The model saw the picture scaled, and centred between bars."""
    rows, columns = masks.shape[-2:]
    gain = min(rows / height, columns / width)
    inner_rows, inner_columns = round(height * gain), round(width * gain)
    top = (rows - inner_rows) // 2
    left = (columns - inner_columns) // 2
    return masks[..., top : top + inner_rows, left : left + inner_columns]


def _visible_keypoints(keypoints: Any) -> Array:
    points = _numbers(keypoints.xy)
    if keypoints.conf is None:
        return np.asarray(points)
    return np.asarray(points[_numbers(keypoints.conf) >= _MIN_KEYPOINT_SCORE])


def _of_ultralytics(result: Any) -> Found:
    names = result.names if isinstance(result.names, Mapping) else dict(enumerate(result.names))

    def shapes(key: str, places: Any, items: Any) -> list[dict[str, Any]]:
        labels = [str(names.get(number, number)) for number in _numbers(items.cls, int).tolist()]
        return _shapes(key, places, labels, items.conf, items.id)

    data: dict[str, Any] = {}
    arrays: dict[str, Array] = {}
    if (boxes := getattr(result, "boxes", None)) is not None:
        data["boxes"] = shapes("xyxy", boxes.xyxy, boxes)
    if (turned := getattr(result, "obb", None)) is not None:
        data["polygons"] = shapes("points", turned.xyxyxyxy, turned)
    if (keypoints := getattr(result, "keypoints", None)) is not None:
        data["points"] = _visible_keypoints(keypoints)
    if (classes := getattr(result, "probs", None)) is not None:
        data["label"] = str(names.get(classes.top1, classes.top1))
        data["text"] = f"{data['label']} {float(classes.top1conf):.2f}"
    if (masks := getattr(result, "masks", None)) is not None:
        arrays["masks"] = _without_letterbox(host_array(masks.data) > 0.5, *result.orig_shape)
    if (class_map := getattr(result, "semantic_mask", None)) is not None:
        arrays["masks"] = _numbers(class_map.data, np.int16)
        data["classes"] = [names.get(number) for number in range(max(names, default=-1) + 1)]
    if (depth := getattr(result, "depth", None)) is not None:
        arrays["depth"] = _numbers(depth.data)
    return Found(data, arrays)


def read_detections(value: Any) -> Found:
    """Takes what `is_detections`."""
    if isinstance(value, list):
        (value,) = value
    return _of_supervision(value) if hasattr(value, "tracker_id") else _of_ultralytics(value)
