from tests.support import ffmpeg


def flash_and_beep(path, *options):
    """Two seconds, in which the picture is white and a tone sounds from 1 to 1.4."""
    video = "color=black:64x48:25:2,drawbox=c=white:t=fill:enable='between(t,0.99,1.4)'"
    sound = "aevalsrc='0.5*sin(2764*t)*between(t,1,1.4)':d=2"
    ffmpeg(
        "-f", "lavfi", "-i", video, "-f", "lavfi", "-i", sound, "-g", 10, "-bf", 0, *options, path
    )
    return path
