from collections.abc import Mapping
from dataclasses import replace
from datetime import date
import numpy as np
from clearing.coordinator.rounds import Turn, take_turn, E
from clearing.coordinator.selection import Menu
from clearing.market.coalitions import plan_coalitions
from clearing.market.physics.ties import Interconnection
from clearing.market.signal import Signal, Standing

def proven_bound(market, coalition, submissions):
    by={}
    for a in coalition:
        for b in submissions[a].bounds:
            if b.coalition==coalition: by.setdefault(b.signal,{})[a]=b
    ties=Interconnection(market,{a:submissions[a].coupling for a in coalition})
    return max((sum(b.value for b in g.values()) for g in by.values() if len(g)==len(coalition) and ties.payments_cancel({a:b.prices for a,b in g.items()})),default=None)

def next_signal(market, day, submissions, previous, effort):
    plan=plan_coalitions(market, effort.options)
    old={s.coalition:s for s in previous.standings} if previous else {}
    number=previous.number+1 if previous else 1
    turns=[];done=[]
    for c in plan.connected:
        st=old.get(c) or Standing(c,tuple(submissions[a].offers[0].keys[0] for a in c),np.inf)
        st=replace(st,lower_bound=proven_bound(market,c,submissions))
        if st.settled: done.append(st); continue
        menus={};guides={};latest={}
        for a,key in zip(c,st.choice):
            s=submissions[a]; full=Menu(s.dispatch,s.coupling,s.solutions,s.watch)
            frac={x.key for x in s.solutions if x.fractional}
            own=[o for o in s.offers if o.coalition==c]
            keys=[k for o in reversed(own) for k in o.keys]
            near=sorted((t for t in old.values() if a in t.coalition and t.coalition!=c and np.isfinite(t.cost)),key=lambda t:len(set(t.coalition)^set(c)))
            others=list(dict.fromkeys(t.choice[t.coalition.index(a)] for t in near))[:int(E("OTH",3))]
            recent=[k for o in reversed(own) if o.signal>=number-E("REC",3) for k in o.keys if k not in frac]
            menus[a]=full.only(key,*recent,*others)
            shared=[o.keys[0] for o in reversed(s.offers) if o.keys and o.coalition!=c and o.keys[0] in frac and len(set(o.coalition)^set(c))<=1][:int(E("SH",3))]
            guides[a]=full.only(*[k for k in keys if k in frac][:8],key,*[k for k in keys if k not in frac][:3],*shared)
            last=[o.keys[0] for o in own if o.signal==number-1 and o.keys and o.keys[0] not in frac]
            if last: latest[a]=last[0]
        turns.append(Turn(market,st,menus,guides,latest,int(E("PAT",4)) if len(c)>1 else int(E("PAT1",2)),effort.options,effort.deadline))
    turns.reverse()
    out=effort.executor.map(take_turn,turns)
    return Signal(market.name,day,number,{a:s.input_digest for a,s in submissions.items()},tuple(r for _,rs in out for r in rs),tuple(done+[s for s,_ in out]))
