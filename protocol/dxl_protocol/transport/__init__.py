"""This folder says how messages travel: on ZeroMQ sockets, with their keys."""
