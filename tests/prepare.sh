#!/bin/sh
# Installs the system programs that the tests run. Where it cannot, it says what is missing,
# and the tests that need it are skipped; in CI they fail.
set -eu

missing=""
need() {
    package=$1
    shift
    "$@" >/dev/null 2>&1 || missing="$missing $package"
}
PATH=$PATH:/usr/sbin:/sbin
need chromium command -v chromium
need espeak-ng command -v espeak-ng
need ffmpeg command -v ffmpeg
need firefox-esr command -v firefox-esr
need g++ command -v g++
need git command -v git
need iproute2 command -v tc
need nginx-light command -v nginx
need pulseaudio command -v pulseaudio
need qemu-user command -v qemu-aarch64
need redis-server command -v redis-server
need vde-switch command -v vde_switch
need vde-wirefilter command -v wirefilter
need webkit2gtk-driver command -v WebKitWebDriver
need xdotool command -v xdotool
need xvfb command -v Xvfb
for library in libGL.so.1:libgl1 libSM.so.6:libsm6 libglib-2.0.so.0:libglib2.0-0; do # OpenCV's window
    need "${library#*:}" sh -c "ldconfig -p | grep ${library%:*}"
done
need "clang-16 libclang-rt-16-dev" command -v clang++-16
need "python3-gi gir1.2-gst-rtsp-server-1.0 gstreamer1.0-plugins-good" \
    /usr/bin/python3 -c "import gi; gi.require_version('GstRtspServer', '1.0')"

# Debian 12 has no Valkey, so it comes from conda-forge where micromamba is at hand.
valkey=${XDG_DATA_HOME:-$HOME/.local/share}/sparsecast-tests/valkey
if ! command -v valkey-server >/dev/null && [ ! -x "$valkey/bin/valkey-server" ]; then
    if command -v micromamba >/dev/null; then
        micromamba create --quiet --yes --prefix "$valkey" --channel conda-forge valkey-server
    else
        missing="$missing valkey-server"
    fi
fi
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends $missing >/dev/null
else
    echo "For the whole test suite, on Debian: sudo apt-get install$missing"
fi
