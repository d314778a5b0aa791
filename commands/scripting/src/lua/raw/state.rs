//! Owns a Lua state, and carries calls from Rust into it and back out.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CStr, c_int, c_void};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use mlua_sys as ffi;
use parking_lot::Mutex;

use super::host::{Host, Raised, Returned};
use super::memory::{Memory, allocate};
use super::stack::Stack;
use super::value::{Fault, Value};

const INSTRUCTIONS_PER_CHECK: c_int = 1000;

/// A state has Lua's base, string, table and math libraries. None of them gives code a userdata,
/// except through `newproxy`, which is removed. So the collector never runs Lua code.
pub struct State {
    state: NonNull<ffi::lua_State>,
    shared: NonNull<Shared>,
}

/// The allocator is given this as its [`Memory`], and callbacks find it there.
#[derive(Default)]
#[repr(C)]
struct Shared {
    memory: Memory,
    /// While Lua code runs, this points to a `&mut dyn Host`.
    host: Cell<Option<NonNull<c_void>>>,
    released: Arc<Mutex<Vec<c_int>>>,
}

/// Keeps a value from the collector between two visits to its state.
pub struct Kept {
    number: c_int,
    released: Arc<Mutex<Vec<c_int>>>,
}

// SAFETY: Lua keeps nothing for a thread, and nothing else points into a state.
unsafe impl Send for State {}
// SAFETY: A shared reference only reads the count of memory, and all else needs an exclusive one.
unsafe impl Sync for State {}

impl State {
    pub fn new(memory_limit: usize) -> Self {
        let shared = NonNull::from(Box::leak(Box::<Shared>::default()));
        // SAFETY: `shared` lives until the state is closed. Its limit is not enforced, so making
        // the state and opening its libraries cannot fail.
        let state = unsafe {
            let state = ffi::lua_newstate(allocate, shared.as_ptr().cast());
            for open in
                [ffi::luaopen_base, ffi::luaopen_string, ffi::luaopen_table, ffi::luaopen_math]
            {
                ffi::lua_pushcfunction(state, open);
                ffi::lua_call(state, 0, 0);
            }
            ffi::lua_pushnil(state);
            ffi::lua_setglobal(state, c"newproxy".as_ptr());
            NonNull::new_unchecked(state)
        };
        let mut state = Self { state, shared };
        state.set_memory_limit(memory_limit);
        state
    }

    #[inline]
    pub fn enter<T>(&mut self, work: impl for<'s> FnOnce(&mut Stack<'s>) -> T) -> T {
        // SAFETY: No code is running, and the stack is as empty as it was made.
        unsafe { Stack::new(self.state.as_ptr(), self.memory()) }.scope(work)
    }

    pub fn set_memory_limit(&mut self, bytes: usize) {
        if self.memory().limit.replace(bytes) > bytes {
            self.collect_if_short();
        }
    }

    pub fn used_memory(&self) -> usize {
        self.memory().used.get()
    }

    /// Lua 5.1 does not collect garbage when it runs out of memory, so what a failed run has left
    /// could fail the next.
    pub fn collect_if_short(&mut self) {
        if self.used_memory() > self.memory().limit.get() / 4 {
            // SAFETY: A collection runs no code, and its allocations do not fail.
            unsafe { ffi::lua_gc(self.state.as_ptr(), ffi::LUA_GCCOLLECT, 0) };
        }
    }

    fn memory(&self) -> &Memory {
        // SAFETY: It lives as long as `self`, and is never borrowed mutably.
        unsafe { &self.shared.as_ref().memory }
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: Nothing borrows the state, and once it is closed nothing points to `shared`.
        unsafe {
            ffi::lua_close(self.state.as_ptr());
            drop(Box::from_raw(self.shared.as_ptr()));
        }
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        self.released.lock().push(self.number);
    }
}

/// These methods are about functions.
impl<'s> Stack<'s> {
    /// Compiles text, never bytecode. An error is a string.
    pub fn compile(
        &mut self,
        code: &[u8],
        name: &CStr,
        environment: Option<Value>,
    ) -> Result<Result<Value<'s>, Value<'s>>, Fault> {
        if code.first() == ffi::LUA_SIGNATURE.first() {
            return Ok(Err(self.message(b"attempt to load a binary chunk (mode is 't')")?));
        }
        self.reserve(2)?;
        self.memory.is_enforced.set(true);
        // SAFETY: The parser catches its own errors, and pushes one value.
        let status = unsafe {
            ffi::luaL_loadbuffer(self.state, code.as_ptr().cast(), code.len(), name.as_ptr())
        };
        self.memory.is_enforced.set(false);
        let outcome = self.take_pushed();
        if let (0, Some(environment @ Value::Table(_))) = (status, environment) {
            self.push(environment);
            // SAFETY: A function and a table are on top, and this pops the table.
            unsafe { ffi::lua_setfenv(self.state, -2) };
            self.top -= 1;
        }
        Ok(if status == 0 { Ok(outcome) } else { Err(outcome) })
    }

    /// Returns the function's first results, or what it raised.
    #[inline]
    pub fn call<const RESULTS: usize>(
        &mut self,
        function: Value,
        arguments: &[Value],
        mut host: &mut dyn Host,
    ) -> Result<Result<[Value<'s>; RESULTS], Value<'s>>, Fault> {
        let (top, count) = (self.top, arguments.len() as c_int);
        self.reserve(1 + count + RESULTS as c_int)?;
        self.push(function);
        arguments.iter().for_each(|&argument| self.push(argument));
        // SAFETY: The call is protected, and the pointer to the host is gone before the host is.
        let status = unsafe {
            let shared = shared_of(self.state);
            let outer = shared.host.replace(Some(NonNull::from(&mut host).cast()));
            ffi::lua_sethook(self.state, Some(hook), ffi::LUA_MASKCOUNT, INSTRUCTIONS_PER_CHECK);
            shared.memory.is_enforced.set(true);
            let status = ffi::lua_pcall(self.state, count, RESULTS as c_int, 0);
            shared.memory.is_enforced.set(false);
            shared.host.set(outer);
            status
        };
        self.top = top;
        Ok(match status {
            0 => Ok(std::array::from_fn(|_| self.take_pushed())),
            _ => Err(self.take_pushed()),
        })
    }

    /// Makes a function that asks the [`Host`] of the moment to run the one of this number.
    pub fn native(&mut self, number: usize) -> Result<Value<'s>, Fault> {
        self.closure(enter_native, Value::Number(number as f64))
    }

    /// Makes a Lua function look like a C function to its callers. A tail call of a Lua function
    /// erases the caller's frame, so an error in `return unpack(...)` could not name its line.
    pub fn builtin(&mut self, function: Value) -> Result<Value<'s>, Fault> {
        self.closure(forward, function)
    }

    pub fn keep(&mut self, value: Value) -> Result<Kept, Fault> {
        self.reserve(3)?;
        self.push(value);
        self.top -= 1;
        // SAFETY: Each number is released once. The last call pops the value.
        unsafe {
            let released = shared_of(self.state).released.clone();
            for number in released.lock().drain(..) {
                ffi::luaL_unref(self.state, ffi::LUA_REGISTRYINDEX, number);
            }
            Ok(Kept { number: ffi::luaL_ref(self.state, ffi::LUA_REGISTRYINDEX), released })
        }
    }

    #[inline]
    pub fn fetch(&mut self, kept: &Kept) -> Result<Value<'s>, Fault> {
        self.reserve(1)?;
        // SAFETY: There is space, and any number may be looked up.
        unsafe { ffi::lua_rawgeti_(self.state, ffi::LUA_REGISTRYINDEX, kept.number) };
        Ok(self.take_pushed())
    }

    fn closure(&mut self, code: ffi::lua_CFunction, upvalue: Value) -> Result<Value<'s>, Fault> {
        self.reserve(1)?;
        self.push(upvalue);
        // SAFETY: This replaces the value on top.
        unsafe { ffi::lua_pushcclosure(self.state, code, 1) };
        self.top -= 1;
        Ok(self.take_pushed())
    }

    /// Puts a native's results on top, and counts them.
    #[inline]
    fn give(&mut self, returned: Returned) -> Result<c_int, Fault> {
        match returned {
            Returned::Nothing => Ok(0),
            Returned::One(value) => self.reserve(1).map(|()| self.push(value)).and(Ok(1)),
            Returned::Many(values) => {
                (1..=values.len())
                    .try_for_each(|index| self.item(values.as_table(), index).map(drop))
                    .or(Err(Fault("too many results to unpack")))?;
                Ok(values.len() as c_int)
            }
        }
    }

    /// Puts an error on top.
    #[cold]
    fn give_error(&mut self, raised: Raised) -> Result<c_int, Fault> {
        let error = match raised {
            Raised::Objection(text) => self.message(text.as_bytes())?,
            Raised::Message(text) => match self.place() {
                Some(place) => self.message(format!("{place}: {text}").as_bytes())?,
                None => self.message(text.as_bytes())?,
            },
            Raised::Reply(error) => {
                let text = self.message(error.text().as_bytes())?;
                self.tagged("err", text).unwrap_or(text)
            }
        };
        self.give(Returned::One(error))
    }
}

/// # Safety
/// `state` is a thread of a [`State`] that outlives `'a`.
#[inline]
unsafe fn shared_of<'a>(state: *mut ffi::lua_State) -> &'a Shared {
    let mut shared = ptr::null_mut();
    // SAFETY: `State::new` gave the allocator this pointer.
    unsafe {
        ffi::lua_getallocf(state, &mut shared);
        &*shared.cast()
    }
}

/// Lets the host act for Lua code. Returns the number of results, or `None` with an error on top.
///
/// # Safety
/// Lua has just called Rust with `state`, within [`Stack::call`].
#[inline]
unsafe fn serve(
    state: *mut ffi::lua_State,
    act: impl for<'s> FnOnce(&mut dyn Host, &mut Stack<'s>) -> Result<Returned<'s>, Raised>,
) -> Option<c_int> {
    // SAFETY: `Stack::call` has set the host, and taking it leaves no second reference to it.
    unsafe {
        let shared = shared_of(state);
        let host = shared.host.take()?;
        shared.memory.is_enforced.set(false);
        let mut lua = Stack::new(state, &shared.memory);
        let top = lua.top;
        let outcome = act(*host.cast::<&mut dyn Host>().as_ptr(), &mut lua);
        let count = outcome.and_then(|returned| Ok(lua.give(returned)?)).map_err(|raised| {
            ffi::lua_settop(state, top);
            Stack::new(state, &shared.memory).give_error(raised)
        });
        shared.memory.is_enforced.set(true);
        shared.host.set(Some(host));
        count.ok()
    }
}

unsafe extern "C-unwind" fn enter_native(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: Lua calls this. An error jumps over this frame alone, which has nothing to drop.
    unsafe {
        let number = ffi::lua_tonumber(state, ffi::lua_upvalueindex(1)) as usize;
        match serve(state, |host, lua| host.call(number, lua)) {
            Some(count) => count,
            None => ffi::lua_error(state),
        }
    }
}

unsafe extern "C-unwind" fn hook(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua calls this. An error jumps over this frame alone, which has nothing to drop.
    unsafe {
        let count = serve(state, |host, _| {
            host.objection().map_or(Ok(Returned::Nothing), |text| Err(Raised::Objection(text)))
        });
        if count.is_none() {
            ffi::lua_error(state);
        }
    }
}

/// Calls its one upvalue with its arguments, and returns all the results.
unsafe extern "C-unwind" fn forward(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: Lua calls this with room for twenty pushes, of which it uses one. An error jumps over
    // this frame, which has nothing to drop.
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
    use super::*;

    /// Its one native returns its arguments, or raises if it has none.
    struct Echo {
        checks_left: u32,
    }

    impl Host for Echo {
        fn call<'s>(&mut self, _: usize, lua: &mut Stack<'s>) -> Result<Returned<'s>, Raised> {
            let mut values = lua.table(0, 0)?;
            (1..=lua.argument_count())
                .try_for_each(|at| lua.append(&mut values, lua.argument(at)))?;
            if values.len() == 0 {
                return Err(Raised::Message("nothing".to_owned()));
            }
            Ok(Returned::Many(values))
        }

        fn objection(&mut self) -> Option<&'static str> {
            self.checks_left = self.checks_left.saturating_sub(1);
            (self.checks_left == 0).then_some("stopped")
        }
    }

    /// Runs code that gets the native as `...`. Returns its result or its error.
    fn run(state: &mut State, code: &str) -> Result<String, Fault> {
        let kept = state.enter(|lua| {
            let (Ok(value) | Err(value)) = lua.compile(code.as_bytes(), c"=test", None)?;
            lua.builtin(value).and_then(|function| lua.keep(function))
        })?;
        state.enter(|lua| {
            let (function, echo) = (lua.fetch(&kept)?, lua.native(0)?);
            let (Ok([value]) | Err(value)) =
                lua.call(function, &[echo], &mut Echo { checks_left: 200 })?;
            Ok(String::from_utf8_lossy(lua.text_of(value)?.unwrap_or_default()).into_owned())
        })
    }

    #[test]
    fn values_and_errors_pass_both_ways() {
        let mut state = State::new(1 << 20);
        for (code, expected) in [
            ("local echo = ... return table.concat({echo(1, 'a', 2.5)}, ' ')", "1 a 2.5"),
            ("local echo = ... return select('#', echo(unpack({}, 1, 3000)))", "3000"),
            ("local echo = ... echo(unpack({}, 1, 7000))", "test:1: too many results to unpack"),
            ("local echo = ...\nreturn echo()", "test:2: nothing"),
            (
                "return select(2, coroutine.resume(coroutine.create(loadstring('while 1 do end'))))",
                "stopped",
            ),
            ("while true do end", "stopped"),
            ("local text = 'x' while true do text = text .. text end", "not enough memory"),
            ("return tostring(newproxy)", "nil"),
        ] {
            assert_eq!(run(&mut state, code).as_deref(), Ok(expected), "{code}");
            state.collect_if_short();
        }
        assert!(state.used_memory() <= 1 << 18);
    }
}
