-- Builds the world that scripts see, and the two entry points that run them.
--
-- Scripts never reach the real globals or library tables. They get empty proxies that refuse
-- writes, so one script cannot change what another relies on.

local natives = ...
local tools, loading = natives.tools, natives.loading
natives.tools, natives.loading = nil, nil
local as_builtin, locate, check = tools.as_builtin, tools.locate, tools.check

local error, tonumber, tostring, type = error, tonumber, tostring, type
local pcall, rawget, rawset, setmetatable, unpack = pcall, rawget, rawset, setmetatable, unpack
local byte, find, gmatch, gsub, match = string.byte, string.find, string.gmatch, string.gsub, string.match

-- Lua 5.1 recurses on the C stack once per pattern item, and overflows an int in unpack.
local MAX_PATTERN_BYTES = 2000
local MAX_INDEX = 2 ^ 30 - 1

-- Errors

local function fail(message)
  local place = locate()
  error(place and place .. ': ' .. message or message, 0)
end

-- What pcall and its kin give a script. A script that was told to stop cannot catch that.
local function caught(ok, ...)
  if ok then return ok, ... end
  check()
  local raised = ...
  if type(raised) == 'table' and type(rawget(raised, 'err')) == 'string' then
    return false, raised.err
  end
  return false, raised
end

-- Read-only tables

local behind = {}

local function refuse_write()
  fail('Attempt to modify a readonly table')
end

local function read_only(real)
  local metatable = { __index = real, __newindex = refuse_write }
  local proxy, shown = setmetatable({}, metatable), {}
  metatable.__metatable = setmetatable(shown, { __newindex = refuse_write, __metatable = false })
  behind[proxy], behind[shown] = real, {}
  return proxy, metatable
end

local function strict(real)
  return setmetatable(real, {
    __index = function(_, name)
      fail("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'")
    end,
  })
end

local globals = {}
local environment, environment_metatable = read_only(globals)

-- Functions written in Rust: see natives.rs

local libraries = { string = string, table = table, math = math, coroutine = coroutine }
for library, functions in pairs(natives) do
  libraries[library] = libraries[library] or {}
  for name, value in pairs(functions) do libraries[library][name] = value end
end
libraries.cjson.new = function() return globals.cjson end

local redis = libraries.redis
loading.log = redis.log
for _, each in ipairs({ redis, loading }) do
  each.LOG_DEBUG, each.LOG_VERBOSE, each.LOG_NOTICE, each.LOG_WARNING = 0, 1, 2, 3
  each.REDIS_VERSION, each.REDIS_VERSION_NUM = '8.4.0', 0x080400
end
redis.REPL_NONE, redis.REPL_AOF, redis.REPL_REPLICA, redis.REPL_SLAVE, redis.REPL_ALL = 0, 1, 2, 2, 3
function redis.replicate_commands() return true end
function redis.breakpoint() return false end
function redis.debug() end

-- All that a library sees while it loads.
local loading_globals = strict({ redis = (read_only(strict(loading))) })

-- The standard library, less what reaches outside the sandbox or can crash the interpreter

for name in ([[assert error gcinfo getmetatable ipairs next pairs rawequal select tonumber tostring
  type _VERSION]]):gmatch('%S+') do
  globals[name] = _G[name]
end

local guarded = {}

function guarded.pcall(...) return caught(pcall(...)) end

function guarded.xpcall(body, handler)
  local function rethrow_if_stopped(ok, ...)
    if not ok then check() end
    return ok, ...
  end
  return rethrow_if_stopped(xpcall(body, function(raised)
    -- The watchdog cannot interrupt a handler of its own error.
    if pcall(check) then return handler(raised) end
  end))
end

function guarded.rawget(table, key) return rawget(behind[table] or table, key) end

function guarded.rawset(table, key, value)
  if behind[table] then refuse_write() end
  return rawset(table, key, value)
end

function guarded.setmetatable(table, metatable)
  if behind[table] then refuse_write() end
  return setmetatable(table, metatable)
end

function guarded.unpack(list, first, last)
  if first == nil and last == nil then return unpack(list) end
  local from, to = tonumber(first) or 1, tonumber(last) or 1
  if not (from * from < MAX_INDEX * MAX_INDEX and to * to < MAX_INDEX * MAX_INDEX) then
    fail('too many results to unpack')
  end
  return unpack(list, first, last)
end

function guarded.collectgarbage(option, argument)
  if option == 'stop' or option == 'setpause' or option == 'setstepmul' then return 0 end
  return collectgarbage(option, argument)
end

function guarded.loadstring(code, name)
  if type(code) == 'string' and byte(code) == 27 then return nil, 'attempt to load a binary chunk' end
  local chunk, complaint = loadstring(code, name)
  if chunk then return setfenv(chunk, environment) end
  return nil, complaint
end

-- Reads everything first: Lua 5.1's parser is not safe against a reader that collects garbage.
function guarded.load(reader, name)
  local pieces = {}
  for piece in reader do
    if piece == '' then break end
    pieces[#pieces + 1] = piece
  end
  return guarded.loadstring(table.concat(pieces), name or '=(load)')
end

for name, guard in pairs(guarded) do globals[name] = as_builtin(guard) end

local function short(pattern)
  if type(pattern) == 'string' and #pattern > MAX_PATTERN_BYTES then fail('pattern too complex') end
  return pattern
end

string.find = as_builtin(function(text, pattern, from, plain)
  return find(text, plain and pattern or short(pattern), from, plain)
end)
string.match = as_builtin(function(text, pattern, from) return match(text, short(pattern), from) end)
string.gsub = as_builtin(function(text, pattern, ...) return gsub(text, short(pattern), ...) end)
string.gmatch = as_builtin(function(text, pattern) return gmatch(text, short(pattern)) end)
string.gfind = string.gmatch

-- Each coroutine counts its instructions from zero, so many short ones would escape the watchdog.
for _, name in ipairs({ 'create', 'wrap' }) do
  local start = coroutine[name]
  coroutine[name] = as_builtin(function(body)
    check()
    return start(body)
  end)
end
local resume = coroutine.resume
coroutine.resume = as_builtin(function(...) return caught(resume(...)) end)

for name, library in pairs(libraries) do globals[name] = read_only(library) end
getmetatable('').__metatable = read_only({ __index = globals.string })
globals._G = environment
strict(globals)

-- Entry points. Each returns whether it succeeded, the result or the error, and the error's place.

local place

local function note_place(raised)
  place = locate()
  if type(raised) == 'table' or type(raised) == 'userdata' then return raised end
  -- A standard function that was called through a guard blames the guard.
  return (gsub(tostring(raised), '^sandbox:%d+', place and gsub(place, '%%', '%%%%') or '?'))
end

local function enter(visible, body)
  place, environment_metatable.__index = nil, visible
  local ok, result = xpcall(body, note_place)
  globals.KEYS, globals.ARGV = nil, nil
  return ok, result, place
end

local function run(code, is_script, keys, arguments)
  if is_script then
    globals.KEYS, globals.ARGV = keys, arguments
    return enter(globals, code)
  end
  return enter(globals, function() return code(keys, arguments) end)
end

local function load_library(code)
  return enter(loading_globals, code)
end

return environment, run, load_library
