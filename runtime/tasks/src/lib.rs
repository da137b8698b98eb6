//! The MOO scheduler, command parser and login.
