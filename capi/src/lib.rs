//! avalloc as a C library.
