//! The budgets' accounts, and the futures that wait under them.
#![allow(dead_code, reason = "no model chooses whom to stop")]

#[path = "../../src/accounts/account.rs"]
pub(crate) mod account;
#[path = "../../src/accounts/waiters.rs"]
pub(crate) mod waiters;

/// Stands for the account's memory: loom reports a use of it that does not happen before the write that frees it.
pub(crate) type Notes = loom::cell::Cell<usize>;
