"""MkDocs hooks: the README as the front page, the API reference, and links that leave docs/."""

import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
DOCS, README = ROOT / "docs", ROOT / "README.md"
PACKAGES = {"hmbt_gym": ROOT, "hmbt_baselines": ROOT / "baselines", "hmbt_agents": ROOT / "agents"}
_KINDS = {griffe.Kind.FUNCTION: "Functions", griffe.Kind.CLASS: "Classes", griffe.Kind.ATTRIBUTE: "Constants"}
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]*(?=[)#])")
_TEXT = (".cff", ".md", ".py", ".toml", ".txt", ".yml")
_SCENARIO = """## The scenario

`Scenario`, `make_scenario`, `gym.make` and `--set` take these keywords.

{keywords}
::: hmbt_gym.Scenario
    options:
      inherited_members: true
      show_bases: false
"""


def _keywords() -> str:
    """The tables of keywords in environments.md, with links that work from api/."""
    section = (DOCS / "environments.md").read_text("utf-8").partition("\n## Keywords\n")[2].partition("\n## ")[0]
    tables = "\n".join(re.findall(r"(?:^\|.*\n)+", section, re.M))
    return _LINK.sub(lambda link: "../" + (link[0] or "environments.md"), tables)


def source_of(package: str) -> griffe.Module:
    """The package as its source reads. Nothing is imported."""
    return griffe.load(package, search_paths=[PACKAGES[package]], allow_inspection=False)


def reference(package: str) -> str:
    """A page with every name in the package's `__all__`."""
    module = source_of(package)
    parts, rest = [f"# {package}", module.docstring.value], set(module.exports)
    if "Scenario" in rest:
        parts.append(_SCENARIO.format(keywords=_keywords()))
        rest.remove("Scenario")
    for kind, title in _KINDS.items():
        names = sorted((name for name in rest if module[name].kind is kind), key=str.lower)
        parts += [f"## {title}", *(f"::: {package}.{name}" for name in names)]
    return "\n\n".join(parts)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def relinked(text: str, folder: Path) -> str:
        def address(link: re.Match[str]) -> str:
            target = (folder / link[0]).resolve()
            if not link[0] or not target.exists():  # MkDocs reports the second
                return link[0]
            if target.is_relative_to(DOCS):
                return target.relative_to(DOCS).as_posix()
            if target == README:
                return "index.md"
            # The site has a copy, under a name that browsers show as text.
            copy = f"files/{target.relative_to(ROOT).as_posix()}" + ".txt" * (target.suffix in _TEXT)
            if target.is_file() and copy not in files.src_uris:
                files.append(File.generated(config, copy, abs_src_path=str(target)))
            return copy

        return _LINK.sub(address, text)

    for page in files.documentation_pages():
        page.content_string = relinked(page.content_string, DOCS)
    files.append(File.generated(config, "index.md", content=relinked(README.read_text("utf-8"), ROOT)))
    for package in PACKAGES:
        files.append(File.generated(config, f"api/{package}.md", content=reference(package)))
    # On GitHub, where there is no reference to link to, these names stay plain code.
    overview = files.src_uris["api.md"]
    overview.content_string = re.sub(r"`(hmbt_\w+\.\w+)`", r"[`\1`][\1]", overview.content_string)
    overview.content_string = re.sub(r"`(hmbt_[a-z]+)`", r"[`\1`](api/\1.md)", overview.content_string)
    return files
