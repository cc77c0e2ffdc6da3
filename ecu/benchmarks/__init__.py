"""The controllers' part of `hil bench`, and the peers that they are measured against."""
