//! The syntax tree of a verb.

use stampede_value::{Dialect, Str, Value};

use crate::error::CompileError;
use crate::limits::with_room_to_drop;

/// An index into [`Program::variables`].
pub type VarId = u32;

/// Tells apart the calls, indexes and handlers of one program, so that a place in one compiled form
/// can be found in another.
pub type NodeId = u32;

#[derive(Debug)]
pub struct Program {
    pub body: Vec<Stmt>,
    /// The predefined variables first, in the order of [`Predefined::ALL`], then the program's own.
    pub variables: Vec<Str>,
    /// How many of the predefined variables exist in the program's format version.
    pub predefined: usize,
    pub dialect: Dialect,
    /// The format version that it was parsed as.
    pub version: u32,
    /// What was put right in stored code: unknown built-ins, and names that are keywords by now.
    pub warnings: Vec<CompileError>,
}

impl Drop for Program {
    fn drop(&mut self) {
        with_room_to_drop(|| self.body.clear());
    }
}

impl Program {
    #[inline]
    pub fn predefined_variable(&self, variable: VarId) -> Option<Predefined> {
        Predefined::ALL[..self.predefined].get(variable as usize).copied()
    }
}

macro_rules! predefined {
    ($($variant:ident $name:literal)*) => {
        /// The variables that every verb starts with. Each one's number is its [`VarId`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Predefined { $($variant,)* }

        impl Predefined {
            pub const ALL: &[Predefined] = &[$(Predefined::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Predefined::$variant => $name,)* }
            }
        }
    };
}

predefined! {
    Num "NUM" Obj "OBJ" Str "STR" List "LIST" Err "ERR"
    Player "player" This "this" Caller "caller" Verb "verb" Args "args"
    ArgStr "argstr" Dobj "dobj" DobjStr "dobjstr" PrepStr "prepstr" Iobj "iobj" IobjStr "iobjstr"
    Int "INT" Float "FLOAT" Map "MAP" Anon "ANON" Waif "WAIF" Bool "BOOL" True "true" False "false"
}

#[derive(Debug)]
pub struct Stmt {
    /// The line on which it starts in the unparsed listing, which is what tracebacks count.
    pub line: u32,
    pub kind: StmtKind,
}

#[derive(Debug)]
pub enum StmtKind {
    Expr(Expr),
    If { arms: Vec<IfArm>, otherwise: Vec<Stmt> },
    ForList { value: VarId, key: Option<VarId>, source: Expr, body: Vec<Stmt> },
    ForRange { variable: VarId, from: Expr, to: Expr, body: Vec<Stmt> },
    While { name: Option<VarId>, condition: Expr, body: Vec<Stmt> },
    Fork { name: Option<VarId>, delay: Expr, body: Vec<Stmt> },
    Return(Option<Expr>),
    TryExcept { body: Vec<Stmt>, arms: Vec<ExceptArm> },
    TryFinally { id: NodeId, body: Vec<Stmt>, cleanup: Vec<Stmt> },
    Break(Option<VarId>),
    Continue(Option<VarId>),
}

#[derive(Debug)]
pub struct IfArm {
    pub line: u32,
    pub condition: Expr,
    pub body: Vec<Stmt>,
}

#[derive(Debug)]
pub struct ExceptArm {
    pub id: NodeId,
    pub line: u32,
    pub variable: Option<VarId>,
    /// `None` is `ANY`.
    pub codes: Option<Vec<Arg>>,
    pub body: Vec<Stmt>,
}

#[derive(Debug)]
pub enum Expr {
    Literal(Value),
    Variable(VarId),
    /// `$name` is `#0.name`.
    Property {
        object: Box<Expr>,
        name: Box<Expr>,
    },
    VerbCall {
        id: NodeId,
        object: Box<Expr>,
        name: Box<Expr>,
        args: Vec<Arg>,
    },
    /// The name is in lower case.
    BuiltinCall {
        id: NodeId,
        name: Box<str>,
        args: Vec<Arg>,
    },
    Index {
        id: NodeId,
        base: Box<Expr>,
        index: Box<Expr>,
    },
    Range {
        base: Box<Expr>,
        from: Box<Expr>,
        to: Box<Expr>,
    },
    /// `^` inside brackets.
    First,
    /// `$` inside brackets.
    Last,
    /// The target is a variable or a property, under any number of indexes and at most one final range.
    Assign {
        target: Box<Expr>,
        value: Box<Expr>,
    },
    Scatter {
        targets: Vec<ScatterTarget>,
        value: Box<Expr>,
    },
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    And(Box<Expr>, Box<Expr>),
    Or(Box<Expr>, Box<Expr>),
    Conditional {
        condition: Box<Expr>,
        then: Box<Expr>,
        otherwise: Box<Expr>,
    },
    List(Vec<Arg>),
    /// Keys and values, in source order.
    Map(Vec<(Expr, Expr)>),
    /// `codes` of `None` is `ANY`.
    Catch {
        id: NodeId,
        body: Box<Expr>,
        codes: Option<Vec<Arg>>,
        fallback: Option<Box<Expr>>,
    },
}

#[derive(Debug)]
pub struct Arg {
    /// Written with `@`.
    pub splice: bool,
    pub value: Expr,
}

#[derive(Debug)]
pub struct ScatterTarget {
    pub variable: VarId,
    pub kind: ScatterKind,
}

#[derive(Debug)]
pub enum ScatterKind {
    Required,
    Optional(Option<Expr>),
    Rest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnaryOp {
    Negate,
    Not,
    Complement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Power,
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    In,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
}
