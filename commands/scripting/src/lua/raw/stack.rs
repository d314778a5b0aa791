//! Reads and makes values on Lua's stack.
//!
//! A value stays in its slot until its [scope](Stack::scope) ends, and its lifetime says so. A loop
//! needs a scope for each round, as the stack has only a few thousand slots.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::marker::PhantomData;
use std::{mem, ptr, slice};

use mlua_sys as ffi;

use super::memory::Memory;
use super::value::{Fault, NewTable, Slot, Table, Text, Value};

/// Lua raises an error for a table with more.
const MAX_TABLE_LEN: usize = (1 << 26) - 1;
/// No method pushes more values than this at once.
const STEP: c_int = 4;

/// Every `unsafe` block below relies on three facts. The state is alive and not running. Its top is
/// `top`, with space up to `room`. And its allocator does not fail, so no call raises an error.
pub struct Stack<'s> {
    pub(super) state: *mut ffi::lua_State,
    pub(super) memory: &'s Memory,
    pub(super) top: c_int,
    room: c_int,
    arguments: c_int,
}

/// These methods read values.
impl<'s> Stack<'s> {
    /// # Safety
    /// `state` has just been made or has just called Rust, and `memory` is its own and not enforced.
    #[inline]
    pub(super) unsafe fn new(state: *mut ffi::lua_State, memory: &'s Memory) -> Self {
        // SAFETY: The caller promises a valid state.
        let top = unsafe { ffi::lua_gettop(state) };
        Self { state, memory, top, room: top + ffi::LUA_MINSTACK, arguments: top }
    }

    /// Frees the slots that `work` takes.
    #[inline]
    pub fn scope<T>(&mut self, work: impl for<'i> FnOnce(&mut Stack<'i>) -> T) -> T {
        let mut inner = Stack { ..*self };
        let outcome = work(&mut inner);
        self.room = inner.room;
        if inner.top != self.top {
            // SAFETY: No value of the inner scope can outlive it.
            unsafe { ffi::lua_settop(self.state, self.top) };
        }
        outcome
    }

    pub fn argument_count(&self) -> usize {
        self.arguments as usize
    }

    /// Positions count from 1, as in Lua.
    #[inline]
    pub fn argument(&self, position: usize) -> Value<'s> {
        let is_given = (1..=self.argument_count()).contains(&position);
        if is_given { self.read(position as c_int) } else { Value::Nil }
    }

    /// No method of a table runs a metamethod.
    #[inline]
    pub fn item(&mut self, table: Table, index: usize) -> Result<Value<'s>, Fault> {
        self.reserve(STEP)?;
        // SAFETY: The slot holds a table, and there is space.
        unsafe {
            match c_int::try_from(index) {
                Ok(index) => ffi::lua_rawgeti_(self.state, table.0.0, index),
                Err(_) => {
                    ffi::lua_pushnumber(self.state, index as f64);
                    ffi::lua_rawget_(self.state, table.0.0);
                }
            }
        }
        Ok(self.take_pushed())
    }

    pub fn field(&mut self, table: Table, name: &str) -> Result<Value<'s>, Fault> {
        self.reserve(STEP)?;
        // SAFETY: The slot holds a table, and there is space.
        unsafe {
            ffi::lua_pushlstring_(self.state, name.as_ptr().cast(), name.len());
            ffi::lua_rawget_(self.state, table.0.0);
        }
        Ok(self.take_pushed())
    }

    /// Visits a table's keys and values, each pair in a scope, for as long as `visit` says yes.
    #[inline]
    pub fn all<E: From<Fault>>(
        &mut self,
        table: Table,
        mut visit: impl for<'i> FnMut(&mut Stack<'i>, Value<'i>, Value<'i>) -> Result<bool, E>,
    ) -> Result<bool, E> {
        self.scope(|lua| {
            lua.reserve(STEP)?;
            lua.push(Value::Nil);
            // SAFETY: The top holds nil or the last key, which no method changes in its slot.
            while unsafe { ffi::lua_next(lua.state, table.0.0) } != 0 {
                let goes_on = lua.scope(|lua| {
                    let (key, value) = (lua.read(lua.top), lua.take_pushed());
                    visit(lua, key, value)
                })?;
                if !goes_on {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }

    /// Counts a table's items up to the first nil.
    pub fn sequence_len(&mut self, table: Table) -> Result<usize, Fault> {
        let mut len = 0;
        while !self.scope(|lua| lua.item(table, len + 1).map(Value::is_nil))? {
            len += 1;
        }
        Ok(len)
    }

    pub fn entry_count(&mut self, table: Table) -> Result<usize, Fault> {
        let mut count = 0;
        self.all(table, |_, _, _| {
            count += 1;
            Ok::<_, Fault>(true)
        })?;
        Ok(count)
    }

    /// Reads a number, also from a string, as Lua does.
    pub fn to_number(&self, value: Value) -> Option<f64> {
        match value {
            Value::Number(number) => Some(number),
            // SAFETY: These only read the slot.
            Value::String(Text { slot, .. }) => unsafe {
                (ffi::lua_isnumber(self.state, slot.0) != 0)
                    .then(|| ffi::lua_tonumber(self.state, slot.0))
            },
            _ => None,
        }
    }

    /// Reads a string, also from a number, as Lua does.
    pub fn text_of(&mut self, value: Value<'s>) -> Result<Option<&'s [u8]>, Fault> {
        if let Value::Number(_) = value {
            self.reserve(STEP)?;
            self.push(value);
            return Ok(Some(self.read_text(self.top).bytes));
        }
        Ok(value.as_bytes())
    }

    /// Returns the innermost line of the user's code that is running, such as `user_script:3`.
    pub fn place(&self) -> Option<String> {
        // SAFETY: A frame is plain data. Lua fills it, and ends the source's name with a NUL.
        (0..20).find_map(|level| unsafe {
            let mut frame: ffi::lua_Debug = mem::zeroed();
            (ffi::lua_getstack(self.state, level, &mut frame) != 0).then_some(())?;
            ffi::lua_getinfo(self.state, c"Sl".as_ptr(), &mut frame);
            let source = CStr::from_ptr(frame.short_src.as_ptr()).to_string_lossy();
            (frame.currentline >= 0 && source != "sandbox")
                .then(|| format!("{source}:{}", frame.currentline))
        })
    }

    /// Counts and reads the value that a call of Lua has just pushed.
    #[inline]
    pub(super) fn take_pushed(&mut self) -> Value<'s> {
        self.top += 1;
        self.read(self.top)
    }

    #[inline]
    fn read(&self, index: c_int) -> Value<'s> {
        let slot = Slot(index, PhantomData);
        // SAFETY: The index is at most the top.
        unsafe {
            match ffi::lua_type(self.state, index) {
                ffi::LUA_TSTRING => Value::String(self.read_text(index)),
                ffi::LUA_TNUMBER => Value::Number(ffi::lua_tonumber(self.state, index)),
                ffi::LUA_TTABLE => Value::Table(Table(slot)),
                ffi::LUA_TBOOLEAN => Value::Boolean(ffi::lua_toboolean(self.state, index) != 0),
                ffi::LUA_TFUNCTION => Value::Function(slot),
                ffi::LUA_TTHREAD => Value::Thread(slot),
                ffi::LUA_TLIGHTUSERDATA => Value::Null,
                _ => Value::Nil,
            }
        }
    }

    /// The slot must hold a string, or a number that may become one.
    #[inline]
    fn read_text(&self, index: c_int) -> Text<'s> {
        let mut len = 0;
        // SAFETY: Lua never moves or changes a string, and the slot keeps it alive.
        let bytes = unsafe {
            let start = ffi::lua_tolstring(self.state, index, &mut len);
            slice::from_raw_parts(start.cast(), len)
        };
        Text { slot: Slot(index, PhantomData), bytes }
    }
}

/// These methods make values.
impl<'s> Stack<'s> {
    #[inline]
    pub fn string(&mut self, bytes: impl AsRef<[u8]>) -> Result<Value<'s>, Fault> {
        self.check_memory(bytes.as_ref().len())?;
        self.message(bytes.as_ref())
    }

    /// Makes a string even when the memory is used up, so that an error can say so.
    #[inline]
    pub fn message(&mut self, bytes: &[u8]) -> Result<Value<'s>, Fault> {
        self.reserve(STEP)?;
        // SAFETY: There is space, and Lua copies the bytes.
        unsafe { ffi::lua_pushlstring_(self.state, bytes.as_ptr().cast(), bytes.len()) };
        self.top += 1;
        Ok(Value::String(self.read_text(self.top)))
    }

    /// Makes a table with space for so many items and fields.
    #[inline]
    pub fn table(&mut self, items: usize, fields: usize) -> Result<NewTable<'s>, Fault> {
        self.reserve(STEP)?;
        self.check_memory(items.saturating_mul(16))?;
        let [items, fields] = [items, fields].map(|len| len.min(MAX_TABLE_LEN) as c_int);
        // SAFETY: There is space.
        unsafe { ffi::lua_createtable(self.state, items, fields) };
        self.top += 1;
        Ok(NewTable { table: Table(Slot(self.top, PhantomData)), len: 0 })
    }

    /// Returns a table with one field, as scripts see error, status and RESP3 replies.
    pub fn tagged(&mut self, tag: &str, value: Value) -> Result<Value<'s>, Fault> {
        let mut table = self.table(0, 1)?;
        self.set_field(&mut table, tag, value)?;
        Ok(table.into())
    }

    #[inline]
    pub fn append(&mut self, table: &mut NewTable, value: Value) -> Result<(), Fault> {
        self.admit(table)?;
        self.push(value);
        // SAFETY: The slot holds a table that can grow, and the value is on top.
        unsafe { ffi::lua_rawseti_(self.state, table.table.0.0, table.len as c_int) };
        self.top -= 1;
        Ok(())
    }

    #[inline]
    pub fn set(&mut self, table: &mut NewTable, key: Value, value: Value) -> Result<(), Fault> {
        match key {
            Value::Nil => return Err(Fault("table index is nil")),
            Value::Number(number) if number.is_nan() => return Err(Fault("table index is NaN")),
            _ => self.admit(table)?,
        }
        self.push(key);
        self.push(value);
        // SAFETY: The slot holds a table that can grow, and a valid key and a value are on top.
        unsafe { ffi::lua_rawset(self.state, table.table.0.0) };
        self.top -= 2;
        Ok(())
    }

    pub fn set_field(
        &mut self,
        table: &mut NewTable,
        name: &str,
        value: Value,
    ) -> Result<(), Fault> {
        self.scope(|lua| lua.string(name).and_then(|key| lua.set(table, key, value)))
    }

    /// Rust builds at most as many bytes from Lua values as Lua may use. Those can share parts, and
    /// so be far smaller than what is built.
    #[inline]
    pub fn check_output(&self, bytes: usize) -> Result<(), Fault> {
        if bytes > self.memory.limit.get() { Err(Fault::MEMORY) } else { Ok(()) }
    }

    /// Makes sure of space for so many more values.
    #[inline]
    pub(super) fn reserve(&mut self, count: c_int) -> Result<(), Fault> {
        if self.top + count > self.room {
            // SAFETY: This only grows the stack.
            if unsafe { ffi::lua_checkstack(self.state, count) } == 0 {
                return Err(Fault("stack overflow"));
            }
            self.room = self.top + count;
        }
        Ok(())
    }

    /// Pushes a copy. The caller has reserved the space.
    #[inline]
    pub(super) fn push(&mut self, value: Value) {
        self.top += 1;
        assert!(self.top <= self.room);
        // SAFETY: There is space, and a value's slot is alive for as long as the value is.
        unsafe {
            match value {
                Value::Nil => ffi::lua_pushnil(self.state),
                Value::Boolean(truth) => ffi::lua_pushboolean(self.state, truth.into()),
                Value::Number(number) => ffi::lua_pushnumber(self.state, number),
                Value::Null => ffi::lua_pushlightuserdata(self.state, ptr::null_mut()),
                Value::String(Text { slot, .. })
                | Value::Table(Table(slot))
                | Value::Function(slot)
                | Value::Thread(slot) => ffi::lua_pushvalue(self.state, slot.0),
            }
        }
    }

    /// Counts one more entry of a table, if there is room for it.
    #[inline]
    fn admit(&mut self, table: &mut NewTable) -> Result<(), Fault> {
        if table.len == MAX_TABLE_LEN {
            return Err(Fault("table overflow"));
        }
        table.len += 1;
        self.check_memory(0).and_then(|()| self.reserve(STEP))
    }

    #[inline]
    fn check_memory(&self, bytes: usize) -> Result<(), Fault> {
        if self.memory.has_room(bytes) { Ok(()) } else { Err(Fault::MEMORY) }
    }
}

#[cfg(test)]
mod tests {
    use super::super::State;
    use super::*;

    #[test]
    fn values_outlive_the_collection_of_other_scopes() -> Result<(), Fault> {
        State::new(1 << 20).enter(|lua| {
            let (kept, mut table) = (lua.text_of(Value::Number(1.5))?, lua.table(0, 0)?);
            for number in 0..3000 {
                lua.scope(|lua| {
                    let text = lua.string(format!("{number:0500}"))?;
                    if number % 100 == 0 { lua.append(&mut table, text) } else { Ok(()) }
                })?;
            }
            lua.set_field(&mut table, "name", Value::Null)?;
            let table = table.as_table();
            assert_eq!((lua.sequence_len(table)?, lua.entry_count(table)?), (30, 31));
            let third = lua.item(table, 3)?;
            assert_eq!((lua.to_number(third), kept), (Some(200.0), Some(&b"1.5"[..])));
            assert!(lua.item(table, usize::MAX)?.is_nil());
            assert!(matches!(lua.field(table, "name")?, Value::Null));
            Ok(())
        })
    }

    #[test]
    fn what_lua_would_raise_is_returned() -> Result<(), Fault> {
        State::new(1 << 20).enter(|lua| {
            let mut table = lua.table(0, 0)?;
            for key in [Value::Nil, Value::Number(f64::NAN)] {
                assert!(lua.set(&mut table, key, Value::Null).is_err());
            }
            assert_eq!(lua.string(vec![0; 1 << 20]).err(), Some(Fault::MEMORY));
            let fault = lua.scope(|lua| (0..9000).find_map(|_| lua.string("").err()));
            assert_eq!(fault, Some(Fault("stack overflow")));
            let fault = (0..1 << 20).find_map(|_| lua.append(&mut table, Value::Null).err());
            assert_eq!(fault, Some(Fault::MEMORY));
            Ok(())
        })
    }
}
