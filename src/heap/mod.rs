//! Boundary-tag blocks over an index of the free ones.
