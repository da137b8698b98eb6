//! The classic operations, one to a line: the name that listings show, and the change in the stack's
//! height. They are in the order of their opcodes, which also decides which of them cost a tick.

macro_rules! operations {
    ($($name:ident $mnemonic:literal $effect:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(super) enum Operation { $($name,)* }

        impl Operation {
            pub const ALL: &[Operation] = &[$(Operation::$name,)*];

            pub fn mnemonic(self) -> &'static str {
                match self { $(Operation::$name => $mnemonic,)* }
            }

            pub fn stack_effect(self) -> i32 {
                match self { $(Operation::$name => $effect,)* }
            }
        }
    };
}

operations! {
    If "IF" -1
    While "WHILE" -1
    ElseIf "ELSEIF" -1
    Fork "FORK" -1
    ForkNamed "FORK_NAMED" -1
    ForList "FOR_LIST" 0
    ForRange "FOR_RANGE" 0
    SetIndex "INDEXSET" -2
    PeekProperty "PUSH_GET_PROP" 1
    GetProperty "GET_PROP" -1
    CallVerb "CALL_VERB" -2
    SetProperty "PUT_PROP" -2
    CallBuiltin "CALL_FUNC" 0
    Conditional "IF_EXPR" -1
    Index "INDEX" -1
    Range "RANGE" -2
    StartList "MAKE_SINGLETON_LIST" 0
    StartSplice "CHECK_LIST_FOR_SPLICE" 0
    Multiply "MULTIPLY" -1
    Divide "DIVIDE" -1
    Modulo "MOD" -1
    Add "ADD" -1
    Subtract "SUBTRACT" -1
    Equal "EQ" -1
    NotEqual "NE" -1
    Less "LT" -1
    LessEqual "LE" -1
    Greater "GT" -1
    GreaterEqual "GE" -1
    In "IN" -1
    And "AND" -1
    Or "OR" -1
    Negate "NEGATE" 0
    Not "NOT" 0
    Put "PUT" 0

    Push "PUSH" 1
    PushLastUse "PUSH_CLEAR" 1
    PushLiteral "PUSH_LITERAL" 1
    EmptyList "MAKE_EMPTY_LIST" 1
    AddItem "LIST_ADD_TAIL" -1
    AddSplice "LIST_APPEND" -1
    PeekIndex "PUSH_INDEX" 1
    PutTemporary "PUT_TEMP" 0
    PushTemporary "PUSH_TEMP" 1
    Jump "JUMP" 0
    Return "RETURN" -1
    ReturnZero "RETURN 0" 0
    Done "DONE" 0
    Pop "POP" -1
    Extended "" 0
    EmptyMap "MAP_CREATE" 1
    AddEntry "MAP_INSERT" -2
    Number "NUM" 1

    SetRange "RANGESET" -3
    Length "LENGTH" 1
    First "FIRST" 1
    Last "LAST" 1
    PushLabel "PUSH_LABEL" 1
    EndCatch "END_CATCH" -3
    EndExcept "END_EXCEPT" -1
    EndFinally "END_FINALLY" 1
    Continue "CONTINUE" -2

    Catch "CATCH" 1
    TryExcept "TRY_EXCEPT" 1
    TryFinally "TRY_FINALLY" 1
    WhileNamed "WHILE_ID" -1
    Exit "EXIT" 0
    ExitNamed "EXIT_ID" 0
    Scatter "SCATTER" 0
    Power "EXPONENT" -1
    ForValue "FOR_LIST_1" 0
    ForValueAndKey "FOR_LIST_2" 0
    BitOr "BITOR" -1
    BitAnd "BITAND" -1
    BitXor "BITXOR" -1
    ShiftLeft "BITSHL" -1
    ShiftRight "BITSHR" -1
    Complement "COMPLEMENT" 0
}

impl Operation {
    /// Whether its opcode follows that of [`Operation::Extended`].
    pub fn is_extended(self) -> bool {
        self >= Self::SetRange
    }

    pub(crate) fn costs_a_tick(self) -> bool {
        self <= Self::Put || self >= Self::Catch
    }
}
