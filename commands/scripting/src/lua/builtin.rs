//! Makes a Lua function look like a C function to its callers.
//!
//! A tail call of a Lua function erases the caller's frame. Without this, an error in
//! `return redis.call(...)` could not name the script's line.

#![allow(unsafe_code)]

use std::ffi::c_int;

use mlua::{Function, Lua, ffi};

pub fn wrap(lua: &Lua, function: Function) -> mlua::Result<Function> {
    // SAFETY: `exec_raw` calls the closure in protected mode with `function` alone on the stack.
    // The closure replaces it with one value, and holds nothing that a jump out of it would leak.
    unsafe { lua.exec_raw(function, |state| ffi::lua_pushcclosure(state, forward, 1)) }
}

/// Calls its one upvalue with its arguments, and returns all the results.
unsafe extern "C-unwind" fn forward(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: Lua calls this with a valid state and room for twenty pushes, of which it uses one.
    // An error jumps over this frame, which has nothing to drop.
    unsafe {
        let arguments = ffi::lua_gettop(state);
        ffi::lua_pushvalue(state, ffi::lua_upvalueindex(1));
        ffi::lua_insert(state, 1);
        ffi::lua_call(state, arguments, ffi::LUA_MULTRET);
        ffi::lua_gettop(state)
    }
}

#[cfg(test)]
mod tests {
    use mlua::Variadic;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(32))]

        #[test]
        fn values_and_errors_pass_through(values in prop::collection::vec(any::<i32>(), 0..300)) {
            let lua = Lua::new();
            let wrapped = |code: &str| wrap(&lua, lua.load(code).into_function().unwrap()).unwrap();
            let values = Variadic::from(values);
            let echoed: Variadic<i32> = wrapped("return ...").call(values.clone()).unwrap();
            prop_assert_eq!(&echoed[..], &values[..]);
            let error = wrapped("error('raised')").call::<()>(values).unwrap_err();
            prop_assert!(error.to_string().contains("raised"));
        }
    }
}
