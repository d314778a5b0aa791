//! Turns mlua's errors into text for clients.

use causeway_resp::Error;

pub fn describe(error: &mlua::Error) -> String {
    match error {
        mlua::Error::CallbackError { cause, .. } => describe(cause),
        mlua::Error::MemoryError(_) => "not enough memory".to_owned(),
        mlua::Error::SyntaxError { message, .. } => message.clone(),
        mlua::Error::RuntimeError(text) => text.lines().next().unwrap_or_default().to_owned(),
        other => other.to_string(),
    }
}

pub fn as_reply(error: mlua::Error) -> Error {
    Error::new(format!("ERR {}", describe(&error)))
}
