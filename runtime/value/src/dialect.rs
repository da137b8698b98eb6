//! Where the old servers disagree. Code asks a named question here and never matches on the dialect.

/// Which old server a world behaves like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dialect {
    LambdaMoo,
    ToastStunt,
}

impl Dialect {
    pub fn of_format(version: u32) -> Self {
        if version <= 4 { Self::LambdaMoo } else { Self::ToastStunt }
    }

    /// The dump format that this dialect writes.
    pub fn format(self) -> u32 {
        self.pick(4, 17)
    }

    pub fn name(self) -> &'static str {
        self.pick("lambdamoo", "toaststunt")
    }

    /// For differences that are a plain constant or text.
    #[inline]
    pub fn pick<T>(self, lambdamoo: T, toaststunt: T) -> T {
        if self.is_toast() { toaststunt } else { lambdamoo }
    }

    #[inline]
    fn is_toast(self) -> bool {
        self == Self::ToastStunt
    }

    /// What `toint()` gives for a float that no integer can hold, if not E_FLOAT.
    pub fn integer_of_huge_float(self) -> Option<i64> {
        self.pick(None, Some(i64::MIN))
    }

    pub fn max_floatstr_digits(self) -> usize {
        self.pick(19, 21)
    }

    /// The largest result of `random()` with no argument.
    pub fn default_random_limit(self) -> i64 {
        self.pick(i32::MAX.into(), i64::MAX)
    }

    /// The algorithm of `string_hash()` and its kin.
    pub fn default_hash(self) -> &'static str {
        self.pick("md5", "sha256")
    }

    /// `crypt()` refuses malformed salts, and lets only wizards choose a strength.
    pub fn checks_crypt_strength(self) -> bool {
        self.is_toast()
    }

    /// The time between checkpoints is `$server_options.dump_interval`, not `$dump_interval`.
    pub fn keeps_dump_interval_in_server_options(self) -> bool {
        self.is_toast()
    }

    /// SIGUSR1 and SIGUSR2 go to `#0:handle_signal()` first, and SIGUSR1 reopens the log rather than shutting down.
    pub fn offers_user_signals_to_the_world(self) -> bool {
        self.is_toast()
    }

    pub fn allows_outbound_by_default(self) -> bool {
        self.is_toast()
    }

    pub fn listens_on_ipv6_by_default(self) -> bool {
        self.is_toast()
    }

    pub fn foreground_ticks(self) -> i64 {
        self.pick(30_000, 60_000)
    }

    pub fn background_ticks(self) -> i64 {
        self.pick(15_000, 30_000)
    }

    /// The grammar has maps, bit operators, `^` in brackets, `for v, k in` and `waif.:property`.
    pub fn has_extended_syntax(self) -> bool {
        self.is_toast()
    }

    /// The old server cannot resume a saved task that waits for a verb which this built-in called.
    pub fn loses_saved_state_of(self, builtin: &[u8]) -> bool {
        self.is_toast() && matches!(builtin, b"create" | b"recreate" | b"recycle")
    }

    /// `%` takes the sign of the divisor, not of the dividend.
    #[inline]
    pub fn floors_modulus(self) -> bool {
        self.is_toast()
    }

    /// Objects have the built-in properties `a` and `last_move`.
    #[inline]
    pub fn has_extra_builtin_properties(self) -> bool {
        self.is_toast()
    }

    /// Whatever a recycled object owned goes to `#-1`.
    pub fn disowns_on_recycle(self) -> bool {
        self.is_toast()
    }

    /// `create()` and `recycle()` keep count in the owner's `ownership_quota`.
    pub fn has_ownership_quota(self) -> bool {
        !self.is_toast()
    }

    /// `move()` calls `accept` even when the object is at its destination already.
    pub fn asks_accept_when_already_there(self) -> bool {
        !self.is_toast()
    }

    /// `recycle()` raises E_INVARG if a verb that it called has recycled the object.
    pub fn rejects_nested_recycle(self) -> bool {
        self.is_toast()
    }

    /// `clear_property()` is open to anyone who may write the property, not just its owner.
    pub fn lets_writers_clear_properties(self) -> bool {
        self.is_toast()
    }

    /// `object_bytes()` raises E_PERM, not E_INVIND, when both would apply.
    pub fn checks_wizard_before_measuring(self) -> bool {
        !self.is_toast()
    }

    /// Each change to a verb's code is logged.
    pub fn logs_code_changes(self) -> bool {
        self.is_toast()
    }

    /// `-1 ^ n` has the wrong sign when `n` is negative.
    pub fn flips_negative_powers_of_minus_one(self) -> bool {
        self.is_toast()
    }

    /// Error messages name the missing property or the offending type.
    pub fn details_errors(self) -> bool {
        self.is_toast()
    }

    /// `list + x`, `string in string`, `for c in (string)` and a float delay for `fork` all work.
    #[inline]
    pub fn has_loose_operators(self) -> bool {
        self.is_toast()
    }

    /// Calling a verb on a plain value looks for `$int_proto` and its kin.
    pub fn has_prototypes(self) -> bool {
        self.is_toast()
    }

    /// Each turn of `for x in (list)` can be the one that runs out of ticks.
    pub fn checks_ticks_in_for_list(self) -> bool {
        !self.is_toast()
    }

    /// Lists are limited by `max_list_value_bytes`, not by `max_list_concat`.
    pub fn limits_lists_by_bytes(self) -> bool {
        self.is_toast()
    }

    /// A traceback shows `(this == ...)` when `this` *is* the verb's definer, not when it differs.
    pub fn shows_this_when_definer(self) -> bool {
        self.is_toast()
    }

    /// `connection_name()` is the host alone, and the log gives addresses beside names.
    pub fn names_connections_by_host(self) -> bool {
        self.is_toast()
    }

    /// Telnet commands reach `do_out_of_band_command`.
    pub fn reports_telnet_commands(self) -> bool {
        self.is_toast()
    }

    /// `keep-alive` is a connection option.
    pub fn has_keep_alive_option(self) -> bool {
        self.is_toast()
    }

    /// `$server_options.max_queued_output` is honoured.
    pub fn has_max_queued_output_option(self) -> bool {
        self.is_toast()
    }

    /// `$server_options.player_huh` is honoured.
    pub fn has_player_huh_option(self) -> bool {
        self.is_toast()
    }

    /// `$maxint` and `$minint` are set at start-up.
    pub fn publishes_integer_limits(self) -> bool {
        self.is_toast()
    }

    /// `queue_info(who)` gives wizards a map.
    pub fn details_queues(self) -> bool {
        self.is_toast()
    }

    /// `listeners()` gives maps, not lists.
    pub fn describes_listeners_with_maps(self) -> bool {
        self.is_toast()
    }

    /// `listen()` on port 0 gives the port that the system chose, not 0.
    pub fn reveals_chosen_port(self) -> bool {
        !self.is_toast()
    }

    /// `load_server_options()` leaves a line in the log.
    pub fn logs_option_loading(self) -> bool {
        self.is_toast()
    }

    /// A dump has a place for each suspended task's `task_local()`.
    pub fn dumps_task_local(self) -> bool {
        self.is_toast()
    }

    /// `server_log()` takes a level from 0 to 7.
    pub fn has_log_levels(self) -> bool {
        self.is_toast()
    }

    /// `memory_usage()` gives the process's pages, not an empty list.
    pub fn reports_memory_pages(self) -> bool {
        self.is_toast()
    }
}
