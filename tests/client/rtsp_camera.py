"""A camera with a password and G.711 sound, for the system's GStreamer: rtsp_camera.py PORT TRANSPORT."""

import importlib
import sys

import gi

gi.require_version("GstRtspServer", "1.0")
GLib, Gst, Rtsp = (
    importlib.import_module(f"gi.repository.{name}") for name in ("GLib", "Gst", "GstRtspServer")
)
Gst.init(None)

factory = Rtsp.RTSPMediaFactory()
factory.set_launch(
    "videotestsrc is-live=true ! video/x-raw,format=I420,width=320,height=240 ! jpegenc ! rtpjpegpay name=pay0"
    " audiotestsrc is-live=true ! audio/x-raw,rate=8000,channels=1 ! mulawenc ! rtppcmupay name=pay1"
)
transports = importlib.import_module("gi.repository.GstRtsp").RTSPLowerTrans
factory.set_protocols(getattr(transports, sys.argv[2]))
permissions, token, auth = Rtsp.RTSPPermissions(), Rtsp.RTSPToken(), Rtsp.RTSPAuth()
for permission in ("media.factory.access", "media.factory.construct"):
    permissions.add_permission_for_role("user", permission, True)
factory.set_permissions(permissions)
token.set_string("media.factory.role", "user")
auth.add_basic(Rtsp.RTSPAuth.make_basic("admin", "hunter2"), token)

server = Rtsp.RTSPServer(address="127.0.0.1", service=sys.argv[1])
server.set_auth(auth)
server.get_mount_points().add_factory("/door", factory)
server.attach(None)
GLib.MainLoop().run()
