//! What an expression's own text says about its value. It keeps `"a" + b` and `time() % 60` out of the report.

use stampede_lang::ast::{BinaryOp, Expr, Predefined, Program};
use stampede_value::{Type, Value};

pub fn text(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Literal(Value::Str(text)) => Some(text.to_text().to_ascii_lowercase()),
        _ => None,
    }
}

pub fn integer(expr: &Expr) -> Option<i64> {
    match expr {
        Expr::Literal(value) => value.as_int(),
        _ => None,
    }
}

/// The type that it has unless it fails. Predefined variables are taken to hold what they started with.
pub fn type_of(expr: &Expr, program: &Program) -> Option<Type> {
    Some(match expr {
        Expr::Literal(value) => value.type_of(),
        Expr::List(_) => Type::List,
        Expr::Variable(variable) => match program.predefined_variable(*variable)? {
            Predefined::Args => Type::List,
            Predefined::ArgStr | Predefined::DobjStr | Predefined::PrepStr | Predefined::IobjStr => Type::Str,
            Predefined::Verb => Type::Str,
            Predefined::This | Predefined::Player | Predefined::Caller => Type::Obj,
            Predefined::Dobj | Predefined::Iobj => Type::Obj,
            _ => return None,
        },
        Expr::Property { name, .. } => match &*text(name)? {
            "name" => Type::Str,
            "contents" => Type::List,
            "owner" | "location" => Type::Obj,
            _ => return None,
        },
        Expr::BuiltinCall { name, .. } => result_type(name)?,
        Expr::Assign { value: same, .. } | Expr::Range { base: same, .. } => type_of(same, program)?,
        Expr::Binary(BinaryOp::Add, left, _) => type_of(left, program)?,
        Expr::Binary(
            BinaryOp::Subtract | BinaryOp::Multiply | BinaryOp::Divide | BinaryOp::Modulo,
            left,
            right,
        ) => type_of(left, program).or_else(|| type_of(right, program))?,
        Expr::Binary(BinaryOp::In, ..) | Expr::First | Expr::Last => Type::Int,
        _ => return None,
    })
}

fn result_type(builtin: &str) -> Option<Type> {
    Some(match builtin {
        "tostr" | "toliteral" | "strsub" | "substitute" | "ctime" => Type::Str,
        "length" | "index" | "rindex" | "time" | "random" | "toint" | "tonum" | "typeof" => Type::Int,
        "tofloat" => Type::Float,
        "toobj" | "caller_perms" => Type::Obj,
        "setadd" | "setremove" | "listappend" | "listinsert" | "listdelete" | "listset" => Type::List,
        "players" | "connected_players" | "children" | "verbs" | "properties" | "verb_code" => Type::List,
        "callers" | "queued_tasks" => Type::List,
        _ => return None,
    })
}

pub fn is_never_negative(expr: &Expr) -> bool {
    match expr {
        Expr::Literal(Value::Int(number)) => *number >= 0,
        Expr::Literal(Value::Float(number)) => *number >= 0.0,
        Expr::BuiltinCall { name, .. } => {
            matches!(&**name, "length" | "index" | "rindex" | "time" | "random" | "abs")
        }
        Expr::Binary(
            BinaryOp::Add | BinaryOp::Multiply | BinaryOp::Divide | BinaryOp::Modulo,
            left,
            right,
        ) => is_never_negative(left) && is_never_negative(right),
        Expr::Binary(BinaryOp::In, ..) | Expr::Last => true,
        _ => false,
    }
}
