"""The protocol between the plug-in and the sidecar. The `.proto` files are the public part."""
