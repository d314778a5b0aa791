"""Plants each kind of fault in a small workspace, and expects `structure` to report it."""

import subprocess
import sys
from pathlib import Path

import pytest

MANIFEST = '[workspace]\nmembers = ["tests/*"]\n'
ROOT = "mod a; mod b;"
A = "use crate::b::B; pub struct A;"


def check(top: Path, manifest: str = MANIFEST, **sources: str) -> str:
    """Returns what the script says of a crate with these files. `b__c` stands for src/b/c.rs."""
    (top / "Cargo.toml").write_text(manifest)
    for name, text in sources.items():
        file = top / "src" / f"{name.replace('__', '/')}.rs"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    script = Path(__file__).with_name("structure")
    result = subprocess.run([sys.executable, script], cwd=top, capture_output=True, text=True)
    assert (result.returncode != 0) == bool(result.stderr)
    return result.stderr


@pytest.mark.parametrize(
    ("root", "b"),
    [
        ("", "use crate::a::A;"),
        ("", "fn f() { crate::a::g::<u8>() }"),
        ("", "use super::a;"),
        ("", "mod c { use super::super::a::A; }"),
        ("", "use crate::{b::{self, B}, a::{A as Other,},};"),
        ("", "#[cfg(test)] use x::y; use crate::a::A;"),
        ("", "struct S { #[cfg(test)] x: u8, y: crate::a::A }"),
        ("", "const QUOTE: char = '\"'; fn f<'x>(a: &'x crate::a::A) { \"\" }"),
        ("pub use a::A;", "use crate::A;"),
        ("use self::a::A as Other;", "use super::Other;"),
        ("pub use a::*;", "use crate::A;"),
        ("pub use a::A;", "use crate::*; fn f(_: A) {}"),
    ],
)
def test_a_circle_is_found(tmp_path: Path, root: str, b: str) -> None:
    assert "import circle: " in check(tmp_path, lib=ROOT + root, a=A, b=b)


def test_a_longer_circle_is_shown_with_its_imports(tmp_path: Path) -> None:
    said = check(tmp_path, lib=ROOT + "mod c;", a=A, b="use crate::c;", c="use crate::a::A;")
    assert "src/a.rs uses crate::b::B" in said
    assert "src/b.rs uses crate::c" in said
    assert "src/c.rs uses crate::a::A" in said


@pytest.mark.parametrize(
    "b",
    [
        "/// See [`crate::a::A`].\n/* crate::a */ pub struct B;",
        'const S: &str = "crate::a::A"; const R: &str = r#"" crate::a"#;',
        "#[cfg(test)] mod tests { use crate::a::A; }",
        "#[cfg(test)] mod tests;",
        "#[cfg(test)] impl<X, Y> From<crate::a::A> for B<X, Y> {}",
        "mod a {} mod c { use super::a; }",
        "use crate::*; pub struct B;",
    ],
)
def test_what_only_looks_like_a_circle_passes(tmp_path: Path, b: str) -> None:
    assert check(tmp_path, lib=ROOT, a=A, b=b) == ""


def test_a_struct_may_have_methods_in_three_files_but_not_four(tmp_path: Path) -> None:
    files = {
        "lib": "mod a;",
        "a__mod": "mod x; mod y; mod z; pub struct S<T>(T); impl<T> S<T> {} impl S<u8> {}",
        "a__x": "use super::S; impl<F: Fn() -> u8> Drop for S<F> where F: Send {}",
        "a__y": "impl super::S<u8> {}",
    }
    assert check(tmp_path, **files, a__z="struct S; impl S {}") == ""
    assert check(tmp_path, **files, a__z="use super::S; impl From<S<u8>> for u8 {}") == ""
    said = check(tmp_path, **files, a__z="use super::S; impl S<i8> {}")
    assert "a::S has impl blocks in 4 files" in said


def test_only_a_crates_tests_may_depend_on_test_code(tmp_path: Path) -> None:
    entry = 'support = { path = "tests/support" }\n'
    inherited = f"[workspace.dependencies]\n{entry}[dependencies]\nsupport.workspace = true\n"
    assert check(tmp_path, f"{MANIFEST}[dev-dependencies]\n{entry}") == ""
    assert "depends on support" in check(tmp_path, f"{MANIFEST}[dependencies]\n{entry}")
    assert "depends on support" in check(tmp_path, MANIFEST + inherited)
