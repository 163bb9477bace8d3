//! A heap inside one buffer.
