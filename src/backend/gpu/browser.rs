//! Runs a page in headless Chromium with WebGPU, whose WGSL compiler is not wgpu's.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

/// Serves the page from loopback, and returns the one line that it posts back.
pub fn reply_of(page: &str) -> String {
    let (listener, (sender, replies)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let address = format!("http://{}/", listener.local_addr().unwrap());
    let head = format!("HTTP/1.1 200 OK\r\nContent-Type: text/html; charset=utf-8\r\nContent-Length: {}", page.len());
    let response = format!("{head}\r\nConnection: close\r\n\r\n{page}");
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map_while(Result::ok) {
            let (sender, response) = (sender.clone(), response.clone());
            std::thread::spawn(move || {
                let mut lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let request = Vec::from_iter(lines.by_ref().take_while(|line| !line.is_empty()));
                if request.first().is_some_and(|line| line.starts_with("POST")) {
                    drop(sender.send(lines.next().unwrap_or_default()));
                }
                drop(stream.write_all(response.as_bytes()));
            });
        }
    });
    let profile = tempfile::tempdir().unwrap();
    let mut browser = Command::new("chromium")
        .args(["--headless", "--no-sandbox", "--disable-background-networking", "--disable-component-update"])
        .args(["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"])
        .args(["--enable-unsafe-webgpu", "--use-webgpu-adapter=swiftshader"])
        .args([format!("--user-data-dir={}", profile.path().display()), address])
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let reply = replies.recv_timeout(Duration::from_secs(180));
    drop((browser.kill(), browser.wait()));
    reply.expect("the page must answer")
}
