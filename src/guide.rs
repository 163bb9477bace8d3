//! The manual: the pages of `docs/` in the crate's source.
#![allow(rustdoc::all, reason = "the pages are plain Markdown")]

macro_rules! pages {
    ($($page:ident)+) => {$(
        #[doc = include_str!(concat!("../docs/", stringify!($page), ".md"))]
        // The pages link to each other by their files' names.
        #[doc = r#"<script>document.querySelectorAll(".docblock a[href]").forEach(link =>
            link.href = link.getAttribute("href").replace(/^(\w+)\.md/, "../$1/index.html"))</script>"#]
        pub mod $page {}
    )+};
}

pages!(budgets checkers design malloc memory migrating observing performance pool reliability settings windows);
