"""What a publisher does about its link. Python and the browser are both held to this table."""

CHOICES = [
    # encode, raw frames fit: whether the publisher encodes
    (("auto", True), False),
    (("auto", False), True),
    (("server", False), False),
    (("local", True), True),
    (("browser", True), True),
]

HALVINGS = [
    # bit rate, width, height, fps, halvings now: halvings next
    ((2e6, 1280, 720, 30, 0), 0),
    ((340e3, 1280, 720, 30, 0), 0),
    ((320e3, 1280, 720, 30, 0), 1),
    ((340e3, 1280, 720, 30, 1), 1),  # growing needs a margin
    ((470e3, 1280, 720, 30, 1), 0),
    ((320e3, 1280, 720, 15, 0), 0),
    ((80e3, 1280, 720, 30, 0), 2),
    ((1e3, 1280, 720, 30, 0), 3),  # no side under 64
    ((1e3, 4000, 127, 30, 0), 0),
    ((1e3, 4000, 128, 30, 0), 1),
    ((1e3, 1, 1, 30, 2), 0),
]

EFFORTS = [
    # seconds at each load, in turn: the level after each
    ([(5, 0.7)], [0]),
    ([(0.5, 0.9), (0.5, 0.9), (3, 0.9)], [1, 2, 2]),
    ([(0.5, 0.9), (9, 0.5), (1.5, 0.2), (1.5, 0.2)], [1, 1, 1, 0]),
    # A step back that has to be undone doubles the wait for the next.
    ([(0.5, 0.9), (3, 0.2), (0.9, 0.95), (3, 0.2), (2, 0.2)], [1, 0, 1, 1, 0]),
]

# Round trip, bit rate and message rate; then steps. A step is a time and one of: ("sent", bytes),
# ("ack", count), ("hold",), or a question with its answer.
WINDOWS = {
    "raw frames fill a round trip": (
        (0.02, 0, 1000),
        [
            *[(0, "sent", 1000)] * 3,
            (0, "open", True),
            (0, "sent", 1000),
            (0, "open", False),
            (0.02, "ack", 1),
            (0.02, "open", True),
            (0.18, "open", False),
        ],
    ),
    "a packet is given its time on the link": (
        (0.05, 200_000, 1000),
        [(0, "sent", 10_000), (0.69, "open", True), (0.71, "open", False)],
    ),
    "but no more than the encoder's buffer": (
        (0.05, 200_000, 1000),
        [(0, "sent", 1_000_000), (0.89, "open", True), (0.91, "open", False)],
    ),
    "a long handshake counts as one second": (
        (5, 200_000, 1000),
        [(0, "sent", 0), (1.2, "open", True), (1.3, "open", False)],
    ),
    "silence is congestion": (
        (0.05, 0, 1000),
        [(0, "sent", 1), (3, "congested", False), (3.1, "congested", True)],
    ),
    "so are late acknowledgements, until one is on time": (
        (0.05, 0, 1000),
        [
            *[step for n in range(5) for step in ((n, "sent", 1), (n + 0.5, "ack", n + 1))],
            (4.5, "congested", True),
            (5, "sent", 1),
            (5.05, "ack", 6),
            (5.05, "congested", False),
        ],
    ),
    "a count beyond what was sent loses no later one": (
        (0.05, 0, 1000),
        [(0, "sent", 1), (0, "ack", 9), (1, "sent", 1), (1, "ack", 2), (2, "open", True)],
    ),
    "messages keep under the server's rate": (
        (0.05, 0, 10),
        [(1, "hold"), (1.12, "due", False), (1.13, "due", True)],
    ),
    "a rate of nothing counts as one": ((0.05, 0, 0), [(0, "hold"), (1.3, "due", True)]),
}
