"""The one verdict on a picture and its kernel: sharp, out of focus or shaken; and right or wrong."""
